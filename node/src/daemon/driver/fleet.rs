//! What the loop does only in a fleet.

use std::collections::BTreeMap;
use std::time::Duration;

use mdo_proto::{FleetStanding, Name, host_name};
use tokio::sync::oneshot;

use super::Daemon;
use crate::daemon::fleet_status::{FleetSnapshot, FleetTrouble};
use crate::daemon::host_list::{HostList, Source};
use crate::files::NodeFile;

/// After a signal a host waits this many timeouts for its goodbye to get through, and then stops without it.
const TIMEOUTS_TO_LEAVE: u32 = 2;

pub(super) struct InFleet {
    /// The host's name on the wire.
    pub name: Name,
    pub list: HostList,
    /// Those that the log has been told of.
    pub troubles: BTreeMap<FleetTrouble, String>,
    pub stops_at: Option<Duration>,
}

impl InFleet {
    /// Nothing unless the file has a fleet.
    pub fn start(file: &NodeFile, name: &Name) -> std::io::Result<Option<InFleet>> {
        let start = |source| {
            Ok(InFleet {
                name: name.clone(),
                list: HostList::start(source, file.listen)?,
                troubles: BTreeMap::new(),
                stops_at: None,
            })
        };
        source(file).map(start).transpose()
    }
}

fn source(file: &NodeFile) -> Option<Source> {
    Some(Source {
        hosts: file.fleet.as_ref()?.hosts.clone(),
        timeout: file.timing.timeout_with(file.longest_delay()),
    })
}

/// Nothing, at once, outside a fleet.
pub(super) async fn list_changed(fleet: &mut Option<InFleet>) -> Option<()> {
    fleet.as_mut()?.list.reading.changed().await.ok()
}

impl Daemon {
    pub(super) fn take_list(&mut self) {
        let fleet = self.fleet.as_mut();
        let reading = fleet.map(|fleet| fleet.list.reading.borrow_and_update().clone());
        if let Some(listing) = reading.and_then(|reading| reading.listing) {
            self.node.handle_list(listing, self.now());
        }
        self.is_snapshot_stale = true;
    }

    /// After a reload.
    pub(super) fn follow_fleet_entry(&mut self) {
        if let Some((fleet, source)) = self.fleet.as_ref().zip(source(&self.file)) {
            fleet.list.follow(source);
        }
        if let Some(entry) = &self.file.fleet {
            self.node.state_supply(&entry.supply, self.clock.now());
        }
    }

    /// A signal to stop makes a host of a fleet leave. Returns whether it does.
    pub(super) fn leave_on_signal(&mut self) -> bool {
        let deadline = self.now() + self.timeout().saturating_mul(TIMEOUTS_TO_LEAVE);
        let Some(fleet) = self.fleet.as_mut().filter(|_| self.ailment.is_none()) else {
            return false;
        };
        fleet.stops_at = Some(deadline);
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
        if self.parting.is_none() {
            self.begin_departure(oneshot::channel().0);
        }
        true
    }

    pub(super) fn stops_at(&self) -> Option<Duration> {
        self.fleet.as_ref()?.stops_at
    }

    /// A neighbour's name as its file gives it.
    pub(super) fn shown_name(&self, name: &Name) -> Name {
        match self.fleet {
            Some(_) => host_name(name).into(),
            None => name.clone(),
        }
    }

    pub(super) fn fleet_snapshot(&self, standing: Option<FleetStanding>) -> Option<FleetSnapshot> {
        let reading = self.fleet.as_ref()?.list.reading.borrow();
        let other_secret = self.network.other_secret();
        Some(FleetSnapshot::new(
            standing?,
            &reading,
            other_secret,
            self.file.listen,
        ))
    }

    pub(super) fn log_fleet_troubles(&mut self) {
        if self.fleet.is_none() || self.parting.is_some() {
            return;
        }
        let snapshot = self.fleet_snapshot(self.node.standing().fleet);
        let Some((fleet, snapshot)) = self.fleet.as_mut().zip(snapshot) else {
            return;
        };
        for (kind, text) in &snapshot.troubles {
            // Strangers can change the address in a message at will.
            let is_new = !fleet.troubles.contains_key(kind);
            if is_new | self.waiting.admits(text) {
                tracing::warn!("{text}");
            }
        }
        if fleet.troubles.contains_key(&FleetTrouble::List)
            && !snapshot.troubles.contains_key(&FleetTrouble::List)
        {
            tracing::info!("the list can be read again");
        }
        fleet.troubles = snapshot.troubles;
    }
}
