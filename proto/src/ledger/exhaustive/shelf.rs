//! Numbers for ledgers and settlements, which hold floats and so cannot be hashed as part of a state.

use std::collections::HashMap;
use std::fmt::Debug;
use std::ops::Index;

pub type Id = u32;

pub struct Shelf<T> {
    items: Vec<T>,
    /// By an item's debug form, which shows every field.
    ids: HashMap<String, Id>,
}

impl<T> Default for Shelf<T> {
    fn default() -> Shelf<T> {
        Shelf {
            items: Vec::new(),
            ids: HashMap::new(),
        }
    }
}

impl<T: Debug> Shelf<T> {
    pub fn put(&mut self, item: T) -> Id {
        let form = format!("{item:?}").replace("-0.0", "0.0");
        *self.ids.entry(form).or_insert_with(|| {
            self.items.push(item);
            self.items.len() as Id - 1
        })
    }
}

impl<T> Index<Id> for Shelf<T> {
    type Output = T;

    fn index(&self, id: Id) -> &T {
        &self.items[id as usize]
    }
}
