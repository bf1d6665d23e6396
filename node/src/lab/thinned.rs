//! A bounded record of a run of any length.

/// Between this many items and twice as many are kept.
const KEPT: usize = 200;

/// Keeps evenly spaced items, and the last.
#[derive(Debug, Clone)]
pub struct Thinned<T> {
    items: Vec<T>,
    last: Option<T>,
    count: u64,
    stride: u64,
}

impl<T> Default for Thinned<T> {
    fn default() -> Thinned<T> {
        Thinned {
            items: Vec::new(),
            last: None,
            count: 0,
            stride: 1,
        }
    }
}

impl<T> Thinned<T> {
    pub fn push(&mut self, item: T) {
        if self.items.len() == 2 * KEPT {
            self.items = std::mem::take(&mut self.items)
                .into_iter()
                .step_by(2)
                .collect();
            self.stride *= 2;
        }
        self.last = Some(item);
        if self.count.is_multiple_of(self.stride) {
            self.items.extend(self.last.take());
        }
        self.count += 1;
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.items.iter().chain(&self.last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_both_ends_and_even_spacing() {
        let mut thinned = Thinned::default();
        (0..=100_001).for_each(|n| thinned.push(n));
        let kept: Vec<i32> = thinned.iter().copied().collect();
        assert!((KEPT..=2 * KEPT + 1).contains(&kept.len()));
        assert_eq!((kept[0], kept[kept.len() - 1]), (0, 100_001));
        assert!(
            kept[..kept.len() - 1]
                .windows(2)
                .all(|pair| pair[1] - pair[0] == 256)
        );
    }
}
