//! What a host's requests ask for: over the last moment, which decides what it borrows, and as its claim in solves.

use super::gauge::DemandGauge;

/// Seconds over which the recent requests fade. A host keeps, and borrows ahead, what it needs for about as long.
const LOOK_BACK: f64 = 0.1;
/// Fewer requests than this within the look back are no stream, and say nothing of the next.
const STREAM: f64 = 2.5;
/// After a share has proved too small for a request, it is asked for again only this many seconds later.
pub(super) const RETRIAL: f64 = 30.0;

#[derive(Debug, Clone, Default)]
pub(super) struct Recent {
    tokens: f64,
    requests: f64,
    as_of: f64,
}

impl Recent {
    fn fading(&self, now: f64) -> f64 {
        ((self.as_of - now).min(0.0) / LOOK_BACK).exp()
    }

    pub fn count(&mut self, tokens: f64, now: f64) {
        let fading = self.fading(now);
        self.tokens = self.tokens * fading + tokens;
        self.requests = self.requests * fading + 1.0;
        self.as_of = now;
    }

    /// The tokens that the next moment is likely to ask for.
    pub fn expected(&self, now: f64) -> f64 {
        let fading = self.fading(now);
        match self.requests * fading >= STREAM {
            true => self.tokens * fading,
            false => 0.0,
        }
    }

    pub fn rate(&self, now: f64) -> f64 {
        self.expected(now) / LOOK_BACK
    }
}

/// A request that is larger than the host's bucket.
#[derive(Debug, Clone, Copy)]
enum Oversize {
    /// The claim is being raised for it, from `earlier_claim`.
    OnTrial { tokens: f64, earlier_claim: f64 },
    /// A solve has answered a claim that was high enough, and it still does not fit.
    Hopeless {
        tokens: f64,
        until: f64,
        earlier_claim: Option<f64>,
    },
}

/// The rate that the host claims. Requests that no claim can make room for are left out of it.
#[derive(Debug)]
pub(super) struct Claim {
    gauge: DemandGauge,
    burst: f64,
    present: f64,
    /// That of the last solve.
    answered: f64,
    oversize: Option<Oversize>,
}

impl Claim {
    pub fn new(burst: f64, least: f64) -> Claim {
        Claim {
            gauge: DemandGauge::new(burst, least),
            burst,
            present: least,
            answered: 0.0,
            oversize: None,
        }
    }

    pub fn at_least(&mut self, claim: f64) {
        self.gauge.claim_at_least(claim);
    }

    pub fn note_answer(&mut self, claim: f64) {
        self.answered = claim;
    }

    /// Whether a higher claim may bring a higher share.
    pub fn holds_down(&self, rate: f64) -> bool {
        super::bucket::covers(rate, self.answered)
    }

    /// If such a request has proved too large, the seconds until it is tried again.
    pub fn retrial_in(&self, asked: f64, now: f64) -> Option<f64> {
        match self.oversize? {
            Oversize::Hopeless { tokens, until, .. } if asked >= tokens && now < until => {
                Some(until - now)
            }
            _ => None,
        }
    }

    pub fn count(&mut self, tokens: f64) {
        self.gauge.count(tokens);
    }

    pub fn count_oversize(&mut self, tokens: f64, now: f64) {
        if self.retrial_in(tokens, now).is_some() {
            return;
        }
        let earlier_claim = match self.oversize {
            Some(Oversize::OnTrial { earlier_claim, .. }) => Some(earlier_claim),
            _ => None,
        };
        self.oversize = Some(if self.answered * self.burst >= tokens {
            Oversize::Hopeless {
                tokens,
                until: now + RETRIAL,
                earlier_claim,
            }
        } else {
            self.gauge.count(tokens);
            Oversize::OnTrial {
                tokens,
                earlier_claim: earlier_claim.unwrap_or(self.present),
            }
        });
    }

    /// Returns a new claim, if one is due.
    pub fn tick(&mut self, present: f64, rate: f64) -> Option<f64> {
        self.present = present;
        match &mut self.oversize {
            Some(Oversize::OnTrial { tokens, .. }) if *tokens <= rate * self.burst => {
                self.oversize = None
            }
            Some(Oversize::Hopeless { earlier_claim, .. }) if earlier_claim.is_some() => {
                self.gauge.forget();
                return earlier_claim.take();
            }
            _ => {}
        }
        self.gauge.tick(present, rate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_that_no_share_holds_raises_the_claim_for_only_one_solve() {
        let mut claim = Claim::new(1.0, 0.1);
        claim.count_oversize(150.0, 0.0);
        let raised = claim.tick(0.1, 0.1).unwrap();
        assert!(raised >= 150.0);
        claim.note_answer(raised);
        claim.count_oversize(150.0, 0.2);
        assert_eq!(claim.tick(raised, 50.0), Some(0.1));
        claim.note_answer(0.1);
        claim.count_oversize(150.0, 5.0);
        assert_eq!(claim.tick(0.1, 0.1), None);
        claim.count_oversize(150.0, 5.0 + RETRIAL);
        assert!(claim.tick(0.1, 0.1).is_some());
    }
}
