//! A bad link: what happens to each packet sent over it. The daemon's socket and the simulator share this model.

use std::fmt;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::units;

/// A rate-limited link drops what would wait longer than this, as a router's full buffer does.
const MAX_BACKLOG: Duration = Duration::from_millis(500);
/// IPv4 and UDP headers, which count against a rate limit.
const HEADERS: usize = 28;

/// A time in which nothing gets through.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Outage {
    pub at: Duration,
    /// Without one, it never ends.
    pub length: Option<Duration>,
}

impl Outage {
    /// Reads `START+LENGTH`, or `START` alone.
    pub fn parse(text: &str) -> Result<Outage, String> {
        let (at, length) = text
            .split_once('+')
            .map_or((text, None), |(at, length)| (at, Some(length)));
        let outage = units::duration(at).and_then(|at| {
            Ok(Outage {
                at,
                length: length.map(units::duration).transpose()?,
            })
        });
        outage.map_err(|_| "write the start and the length, such as 2s+500ms".to_owned())
    }

    pub fn last_change(self) -> Duration {
        self.at + self.length.unwrap_or_default()
    }
}

pub fn parse_burst(text: &str) -> Result<f64, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|packets| (1.0..=1e6).contains(packets))
        .ok_or("write a mean number of packets, at least 1".to_owned())
}

pub fn parse_delay(text: &str) -> Result<Duration, String> {
    units::duration(text).and_then(|delay| {
        if delay.as_secs() < 60 {
            Ok(delay)
        } else {
            Err("write a delay below 60s".to_owned())
        }
    })
}

/// What is left unset comes from a more general setting, and is otherwise off.
#[derive(Debug, Clone, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Impairing every link, each way", about = None, long_about = None)]
pub struct Impairment {
    /// Delay of each packet, such as 20ms
    #[arg(long, value_name = "TIME", value_parser = parse_delay)]
    pub latency: Option<Duration>,
    /// Uniform variation of that delay, up and down
    #[arg(long, value_name = "TIME", value_parser = parse_delay)]
    pub jitter: Option<Duration>,
    /// Share of packets lost, such as 5%
    #[arg(long, value_name = "SHARE", value_parser = units::probability)]
    pub loss: Option<f64>,
    /// Lose packets in runs of this mean length instead of independently
    #[arg(long, value_name = "PACKETS", value_parser = parse_burst)]
    pub burst: Option<f64>,
    /// Share of packets delivered twice
    #[arg(long, value_name = "SHARE", value_parser = units::probability)]
    pub duplicate: Option<f64>,
    /// Share of packets held back so that later ones overtake them
    #[arg(long, value_name = "SHARE", value_parser = units::probability)]
    pub reorder: Option<f64>,
    /// Rate limit, such as 10Mbit
    #[arg(long, value_name = "RATE", value_parser = units::rate)]
    pub rate: Option<f64>,
    /// Drop everything for a while, such as 2s+500ms; may be repeated
    #[arg(long = "outage", value_name = "START+LENGTH", value_parser = Outage::parse)]
    pub outages: Vec<Outage>,
    /// Seed of the random choices [default: 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
}

impl Impairment {
    /// These settings, with the gaps filled from `general`. Outages add up.
    pub fn over(&self, general: &Impairment) -> Impairment {
        Impairment {
            latency: self.latency.or(general.latency),
            jitter: self.jitter.or(general.jitter),
            loss: self.loss.or(general.loss),
            burst: self.burst.or(general.burst),
            duplicate: self.duplicate.or(general.duplicate),
            reorder: self.reorder.or(general.reorder),
            rate: self.rate.or(general.rate),
            outages: [&self.outages[..], &general.outages].concat(),
            seed: self.seed.or(general.seed),
        }
    }

    pub fn is_on(&self) -> bool {
        let delays = [self.latency, self.jitter]
            .into_iter()
            .flatten()
            .any(|delay| !delay.is_zero());
        delays
            || [self.loss, self.duplicate, self.reorder, self.rate]
                .into_iter()
                .flatten()
                .any(|n| n > 0.0)
            || !self.outages.is_empty()
    }

    pub fn longest_delay(&self) -> Duration {
        self.latency.unwrap_or_default() + self.jitter.unwrap_or_default()
    }

    /// The settings as a file would give them.
    pub fn entries(&self) -> Vec<(&'static str, toml::Value)> {
        let time = |time: Duration| humantime::format_duration(time).to_string();
        let share = |share: f64| format!("{}%", units::short(100.0 * share));
        let outage = |outage: &Outage| {
            outage.length.map_or(time(outage.at), |length| {
                format!("{}+{}", time(outage.at), time(length))
            })
        };
        let entries: [(&str, Option<toml::Value>); 9] = [
            ("latency", self.latency.map(time).map(Into::into)),
            ("jitter", self.jitter.map(time).map(Into::into)),
            ("loss", self.loss.map(share).map(Into::into)),
            ("burst", self.burst.map(Into::into)),
            ("duplicate", self.duplicate.map(share).map(Into::into)),
            ("reorder", self.reorder.map(share).map(Into::into)),
            (
                "rate",
                self.rate.map(|rate| format!("{}kbit", rate / 1e3).into()),
            ),
            (
                "outages",
                (!self.outages.is_empty())
                    .then(|| self.outages.iter().map(outage).collect::<Vec<_>>().into()),
            ),
            ("seed", self.seed.map(|seed| seed.to_string().into())),
        ];
        entries
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .collect()
    }
}

impl fmt::Display for Impairment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries: Vec<String> = self
            .entries()
            .into_iter()
            .map(|(key, value)| format!("{key} {}", value.to_string().replace('"', "")))
            .collect();
        f.write_str(&entries.join(", "))
    }
}

/// One direction of one link.
#[derive(Debug)]
pub struct Shaper {
    pub impairment: Impairment,
    rng: ChaCha8Rng,
    in_burst: bool,
    /// When the rate limit has sent all that it has taken, and when the last packet in order arrives.
    busy_until: Duration,
    last_arrival: Duration,
}

impl Shaper {
    pub fn new(impairment: Impairment, from: &str, to: &str) -> Shaper {
        let seed = ring::digest::digest(
            &ring::digest::SHA256,
            format!("{}\n{from}\n{to}", impairment.seed.unwrap_or(0)).as_bytes(),
        );
        let rng = ChaCha8Rng::from_seed(std::array::from_fn(|i| seed.as_ref()[i]));
        Shaper {
            impairment,
            rng,
            in_burst: false,
            busy_until: Duration::ZERO,
            last_arrival: Duration::ZERO,
        }
    }

    pub fn is_cut(&self, now: Duration) -> bool {
        self.impairment.outages.iter().any(|outage| {
            now >= outage.at && outage.length.is_none_or(|length| now < outage.at + length)
        })
    }

    fn happens(&mut self, probability: Option<f64>) -> bool {
        probability.is_some_and(|probability| self.rng.random::<f64>() < probability)
    }

    /// Bursts follow Gilbert's two-state chain, set so that the long-run share of losses is still `loss`.
    fn loses(&mut self) -> bool {
        let (Some(loss @ ..1.0), Some(burst)) = (self.impairment.loss, self.impairment.burst)
        else {
            return self.happens(self.impairment.loss);
        };
        let leave = burst.recip().min((1.0 - loss) / loss);
        self.in_burst = self.happens(Some(if self.in_burst {
            1.0 - leave
        } else {
            leave * loss / (1.0 - loss)
        }));
        self.in_burst
    }

    /// When a packet sent now arrives, if it does, and whether a copy comes with it.
    pub fn send(&mut self, now: Duration, bytes: usize) -> Option<(Duration, bool)> {
        let (mut arrival, overtaken) = self.travel(now, bytes)?;
        if !overtaken {
            arrival = arrival.max(self.last_arrival);
            self.last_arrival = arrival;
        }
        Some((arrival, self.happens(self.impairment.duplicate)))
    }

    /// The same for a caller that keeps the order itself, and may ask about times ahead.
    pub fn send_unordered(&mut self, time: Duration, bytes: usize) -> Option<Duration> {
        self.travel(time, bytes).map(|(arrival, _)| arrival)
    }

    /// The arrival, and whether the packet is held back for others to overtake.
    fn travel(&mut self, now: Duration, bytes: usize) -> Option<(Duration, bool)> {
        if self.is_cut(now) || self.loses() {
            return None;
        }
        let mut departure = now;
        if let Some(rate) = self.impairment.rate {
            if self.busy_until > now + MAX_BACKLOG {
                return None;
            }
            self.busy_until = self.busy_until.max(now)
                + Duration::from_secs_f64(8.0 * (bytes + HEADERS) as f64 / rate);
            departure = self.busy_until;
        }
        let latency = self.impairment.latency.unwrap_or_default();
        let jittered = self.impairment.jitter.map_or(latency, |jitter| {
            (latency + jitter.mul_f64(2.0 * self.rng.random::<f64>())).saturating_sub(jitter)
        });
        let overtaken = self.happens(self.impairment.reorder);
        Some((
            departure
                + jittered
                + if overtaken {
                    latency.max(Duration::from_millis(1))
                } else {
                    Duration::ZERO
                },
            overtaken,
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    fn fates(impairment: Impairment, gap: Duration) -> Vec<Option<(Duration, bool)>> {
        let mut shaper = Shaper::new(impairment, "a", "b");
        (0..1_000_000).map(|i| shaper.send(gap * i, 972)).collect()
    }

    #[test]
    fn bursts_keep_the_share_of_losses_and_have_their_length() {
        let fates = fates(
            Impairment {
                loss: Some(0.05),
                burst: Some(4.0),
                ..Impairment::default()
            },
            MS,
        );
        let lost = fates.iter().filter(|fate| fate.is_none()).count() as f64;
        let bursts = fates
            .windows(2)
            .filter(|pair| pair[0].is_some() && pair[1].is_none())
            .count() as f64;
        assert!(
            (lost / 50_000.0 - 1.0).abs() < 0.05 && (lost / bursts - 4.0).abs() < 0.2,
            "{lost} in {bursts}"
        );
    }

    #[test]
    fn only_reordering_breaks_the_order() {
        let jittery = Impairment {
            latency: Some(20 * MS),
            jitter: Some(5 * MS),
            duplicate: Some(0.1),
            ..Impairment::default()
        };
        let overtaken = |fates: &[Option<(Duration, bool)>]| {
            fates
                .windows(2)
                .filter(|pair| pair[0].unwrap().0 > pair[1].unwrap().0)
                .count()
        };
        let plain = fates(jittery.clone(), MS);
        assert_eq!(overtaken(&plain), 0);
        assert!(
            plain
                .iter()
                .flatten()
                .filter(|fate| fate.1)
                .count()
                .abs_diff(100_000)
                < 2000
        );
        assert!(
            overtaken(&fates(
                Impairment {
                    reorder: Some(0.02),
                    ..jittery
                },
                MS
            ))
            .abs_diff(20_000)
                < 1000
        );
    }

    #[test]
    fn a_rate_limit_passes_its_rate_and_an_outage_nothing() {
        let passed = |impairment| fates(impairment, MS).iter().flatten().count();
        assert!(
            passed(Impairment {
                rate: Some(2e6),
                ..Impairment::default()
            })
            .abs_diff(250_000)
                < 200
        );
        assert_eq!(
            passed(Impairment {
                outages: vec![Outage::parse("1s+2s").unwrap()],
                ..Impairment::default()
            }),
            998_000
        );
    }
}
