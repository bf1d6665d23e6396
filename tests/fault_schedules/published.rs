//! What one host has published for itself.

use std::collections::BTreeMap;

use mdo_proto::Name;

use super::terms::{POOLS, supply_variable, use_variable};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Published {
    pub used: Option<f64>,
    /// By pool.
    pub supplied: [Option<f64>; POOLS],
}

impl Published {
    pub fn read(host: usize, amounts: &BTreeMap<Name, f64>) -> Published {
        let amount = |variable: String| amounts.get(&*variable).copied();
        Published {
            used: amount(use_variable(host)),
            supplied: std::array::from_fn(|pool| amount(supply_variable(host, pool))),
        }
    }
}
