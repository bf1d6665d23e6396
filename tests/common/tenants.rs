//! Daemons that share one pool by weight. Tenant `i` is the node `n{i}` with the variable `r{i}`, and `n0` provides.

use std::ops::{Deref, DerefMut};
use std::path::PathBuf;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::Duration;

use serde_json::json;

use super::cluster::Cluster;
use super::{eventually, read_json};

pub const POOL: f64 = 1200.0;
/// What the safety rule allows a sum to be off by, with room for our own addition.
pub const ROUNDING: f64 = 1e-6;
/// How near an amount must be to the optimum: well above the solver's tolerance on this pool.
const ACCURACY: f64 = 0.05;
/// Short beside a publication, which takes a write to disk at each step.
const SAMPLING: Duration = Duration::from_millis(2);

pub type Edges = Vec<(usize, usize)>;

pub fn line(size: usize) -> Edges {
    (1..size).map(|next| (next - 1, next)).collect()
}

pub fn ring(size: usize) -> Edges {
    (0..size).map(|this| (this, (this + 1) % size)).collect()
}

pub fn name(tenant: usize) -> String {
    format!("n{tenant}")
}

fn count(edges: &Edges) -> usize {
    edges.iter().map(|&(a, b)| a.max(b) + 1).max().unwrap()
}

/// All weights are 1. `keys` go at the top of the scenario.
pub fn pool_scenario(edges: &Edges, keys: &str) -> String {
    let pairs: Vec<_> = edges.iter().map(|&(a, b)| [name(a), name(b)]).collect();
    let mut text = format!("{keys}\nedges = {pairs:?}\n");
    for i in 0..count(edges) {
        let supply = match i {
            0 => format!(", provides = '{POOL}'"),
            _ => String::new(),
        };
        text += &format!(
            "[[node]]\nname = 'n{i}'\nmaximize = '1 * log(r{i})'\nsubject_to = ['r{i} >= 0']\n\
             pools = [{{ name = 'api', uses = 'r{i}'{supply} }}]\n"
        );
    }
    text
}

/// The amounts at one instant: the files are read until two readings agree.
fn read_amounts(files: &[PathBuf]) -> Vec<f64> {
    let amount = |file| {
        let output = read_json(file)?;
        output["allocation"].as_object()?.values().next()?.as_f64()
    };
    let read = || -> Vec<f64> { files.iter().map(|f| amount(f).unwrap_or(0.0)).collect() };
    loop {
        let first = read();
        if first == read() {
            return first;
        }
    }
}

pub struct Tenants {
    cluster: Cluster,
    pub size: usize,
}

impl Deref for Tenants {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.cluster
    }
}

impl DerefMut for Tenants {
    fn deref_mut(&mut self) -> &mut Cluster {
        &mut self.cluster
    }
}

impl Tenants {
    /// None is running yet.
    pub fn new(edges: Edges, keys: &str) -> Tenants {
        Tenants {
            cluster: Cluster::new(&pool_scenario(&edges, keys)),
            size: count(&edges),
        }
    }

    pub fn converged(edges: Edges, keys: &str) -> Tenants {
        let mut tenants = Tenants::new(edges, keys);
        tenants.launch(0..tenants.size);
        tenants.await_converged(0..tenants.size);
        tenants
    }

    /// Returns once each answers.
    pub fn launch(&mut self, tenants: impl IntoIterator<Item = usize> + Clone) {
        for tenant in tenants.clone() {
            self.start(&[&name(tenant)]);
        }
        for tenant in tenants {
            self.await_status(&name(tenant), json!({}));
        }
    }

    #[track_caller]
    pub fn await_converged(&self, tenants: impl IntoIterator<Item = usize>) {
        for tenant in tenants {
            self.await_status(&name(tenant), json!({ "status": "converged" }));
        }
    }

    /// Replaces the value of a key at the top of the tenant's file.
    pub fn write_key(&self, tenant: usize, key: &str, value: &str) {
        let (node, start) = (name(tenant), format!("{key} = "));
        let file = self.file(&node);
        let old = file.lines().find(|line| line.starts_with(&start)).unwrap();
        self.edit(&node, old, &format!("{start}{value}"));
    }

    #[track_caller]
    pub fn change(&self, tenant: usize, key: &str, value: &str) {
        self.write_key(tenant, key, value);
        self.ask(&name(tenant), "reload").succeeded();
    }

    #[track_caller]
    pub fn set_weight(&self, tenant: usize, weight: f64) {
        self.change(tenant, "maximize", &format!("'{weight} * log(r{tenant})'"));
    }

    #[track_caller]
    pub fn set_pool(&self, supply: f64) {
        let pools = format!("[{{ name = 'api', uses = 'r0', provides = '{supply}' }}]");
        self.change(0, "pools", &pools);
    }

    /// Takes a neighbour out of the tenant's file, without a reload. Returns the file as it was.
    pub fn unlist(&self, tenant: usize, neighbor: usize) -> String {
        let (file, entry) = (
            self.file(&name(tenant)),
            format!("\nname = \"n{neighbor}\""),
        );
        let parts = file.split("[[neighbor]]");
        let kept: Vec<_> = parts.filter(|part| !part.starts_with(&entry)).collect();
        self.set_file(&name(tenant), &kept.join("[[neighbor]]"));
        file
    }

    pub fn state_folder(&self, tenant: usize) -> PathBuf {
        self.folder.path(&format!("net/n{tenant}/node.state"))
    }

    pub fn wipe(&self, tenant: usize) {
        std::fs::remove_dir_all(self.state_folder(tenant)).unwrap();
    }

    fn output_files(&self, tenants: impl IntoIterator<Item = usize>) -> Vec<PathBuf> {
        let file = |tenant| self.state_folder(tenant).join("allocation.json");
        tenants.into_iter().map(file).collect()
    }

    /// What the output files say, whether or not the daemons run.
    pub fn amounts(&self) -> Vec<f64> {
        read_amounts(&self.output_files(0..self.size))
    }

    pub fn has_amounts(&self, wanted: &[f64]) -> bool {
        let is_near = |(found, wanted): (&f64, &f64)| (found - wanted).abs() <= ACCURACY;
        self.amounts().iter().zip(wanted).all(is_near)
    }

    #[track_caller]
    pub fn await_amounts(&self, wanted: &[f64]) {
        assert_eq!(wanted.len(), self.size);
        eventually(&format!("the amounts {wanted:?}"), || {
            self.has_amounts(wanted).then_some(())
        });
    }

    /// Follows what these tenants publish together, from now on.
    pub fn audit(&self, tenants: impl IntoIterator<Item = usize>) -> Audit {
        let (files, (running, ended)) = (self.output_files(tenants), mpsc::channel());
        let thread = std::thread::spawn(move || {
            let mut peak = 0.0_f64;
            loop {
                let has_ended = ended.recv_timeout(SAMPLING) != Err(RecvTimeoutError::Timeout);
                peak = peak.max(read_amounts(&files).iter().sum());
                if has_ended {
                    return peak;
                }
            }
        });
        Audit { running, thread }
    }
}

#[must_use]
pub struct Audit {
    running: mpsc::Sender<()>,
    thread: JoinHandle<f64>,
}

impl Audit {
    #[track_caller]
    pub fn assert_within_pool(self) {
        drop(self.running);
        let peak = self.thread.join().unwrap();
        assert!(peak <= POOL + ROUNDING, "{peak} of {POOL} was published");
    }
}
