//! The warnings that stand at a node, for its status and for whoever looks at the network. None quotes an expression.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::files::{NodeFile, lint};

/// A warning of something that happened stands for this long, and only the last few do.
const LIFETIME: Duration = Duration::from_secs(600);
const MOST_RECENT: usize = 3;

pub(super) struct Notices {
    of_file: Vec<String>,
    pub was_reload_rejected: bool,
    recent: VecDeque<(String, Instant)>,
}

impl Notices {
    pub fn new(file: &NodeFile) -> Notices {
        let mut of_file = lint::for_others(file);
        if file.impairments().any(|(_, link)| link.is_on()) {
            of_file.push("latency or loss is being injected, as for an experiment".to_owned());
        }
        Notices {
            of_file,
            was_reload_rejected: false,
            recent: VecDeque::new(),
        }
    }

    pub fn note(&mut self, warning: String) {
        self.recent.retain(|(earlier, _)| *earlier != warning);
        self.recent.truncate(MOST_RECENT - 1);
        self.recent.push_front((warning, Instant::now()));
    }

    pub fn standing(&self) -> impl Iterator<Item = String> {
        let rejection = "its last reload was rejected, so the file on disk is not in force; `mdo-node reload` there says why";
        let recent = self.recent.iter().filter(|(_, at)| at.elapsed() < LIFETIME);
        let rejection = self.was_reload_rejected.then(|| rejection.to_owned());
        rejection
            .into_iter()
            .chain(recent.map(|(warning, _)| warning.clone()))
            .chain(self.of_file.iter().cloned())
    }
}
