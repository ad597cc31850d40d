//! What a configuration allows but probably does not mean.

use std::collections::HashSet;

use chrono::TimeDelta;

use super::{
    Config,
    value::{first_few, some_of},
};
use crate::{
    clock, describe,
    routing::{KeyRange, Territory},
};

impl Config {
    pub(super) fn doubts(&self) -> Vec<String> {
        let (all, now) = (self.jurisdiction.territories(), clock::now());
        let shared = self.jurisdiction.shared_keys().into_iter().map(|[(first, a), (second, b)]| {
            format!(
                "the keys {a} of '{first}' overlap {b} of '{second}'; '{first}' gets those calls"
            )
        });
        let mut doubts = first_few(shared.collect(), "overlapping ranges");
        doubts.extend(self.doubtful_keys());
        doubts.extend(first_few(self.jurisdiction.strays(), "remote areas"));
        let mut name = |is_meant: &dyn Fn(&Territory) -> bool, cause: &str| {
            let psaps: Vec<_> =
                all.iter().filter(|psap| is_meant(psap)).map(|psap| &psap.psap).collect();
            doubts.extend((!psaps.is_empty()).then(|| format!("{cause}: {}", some_of(psaps))));
        };
        let areas = |psap: &Territory| self.jurisdiction.areas(&psap.psap);
        let is_over = |psap: &Territory| {
            areas(psap).iter().all(|area| area.expire.is_some_and(|expire| expire <= now))
        };
        name(
            &|psap| !areas(psap).is_empty() && is_over(psap),
            "all areas of these PSAPs have expired",
        );
        let has_sip = self.listen.sip.or(self.listen.sip_tls).is_some();
        let assigns = has_sip || self.networks.values().any(|network| network.assign_keys);
        name(
            &|psap| !assigns && !psap.pool.0.is_empty(),
            "no network has assign_keys, so nothing is assigned from the key_pool of",
        );
        let receivers: HashSet<_> = all.iter().flat_map(|psap| &psap.transfers_to).collect();
        let is_reached = |psap: &Territory| {
            !psap.keys.is_empty()
                || !areas(psap).is_empty()
                || psap.all_calls
                || self.routing.default_psap.as_ref() == Some(&psap.psap)
                || (self.routing.lost.is_some() && self.sip_uri(&psap.psap, now).is_some())
                || receivers.contains(&psap.psap)
                || self.psaps.get(&psap.psap).is_some_and(|psap| psap.accepts_transfers)
        };
        name(&|psap| !is_reached(psap), "no key, boundary or transfer leads a call to these PSAPs");
        name(
            &|psap| {
                has_sip
                    && (!psap.keys.is_empty() || !areas(psap).is_empty())
                    && self.sip_uri(&psap.psap, now).is_none()
            },
            "no INVITE is sent to these PSAPs, since they have no sip_uri",
        );
        let can_send =
            |id: &String| self.peers.get(id).is_some_and(|peer| peer.verifiers.is_empty());
        let takes_certificates = self.listen.sip_tls.is_some()
            && self.tls.as_ref().is_some_and(|tls| tls.clients.is_some());
        if has_sip && !takes_certificates && !self.networks.keys().any(can_send) {
            doubts.push("every INVITE will get 403: SIP takes no password, so its network needs allow_from and no password, or a certificate".into());
        }
        let brief = self.audit.retention.filter(|retention| *retention < TimeDelta::days(1));
        doubts.extend(brief.map(|retention| {
            format!("audit.retention is {}, so calls are purged within a day; in a period, m is minutes", describe::in_words(retention))
        }));
        doubts
    }

    /// Keys that a network could send, but that are more often a slip.
    fn doubtful_keys(&self) -> Vec<String> {
        let named = |is_meant: &dyn Fn(&KeyRange) -> bool, cause: &str| {
            let all = self.jurisdiction.territories().iter().flat_map(Territory::ranges);
            let keys: Vec<_> = all.filter(|keys| is_meant(keys)).collect();
            (!keys.is_empty()).then(|| format!("{cause}: {}", some_of(keys)))
        };
        let is_american = self.rules.numbering.country_code.as_ref().is_none_or(|code| code == "1");
        let doubts = [
            named(
                &KeyRange::needs_country_code,
                "these prefixes begin with 1, so they miss keys that come without that country code; leave it out",
            ),
            named(
                &KeyRange::is_doubtful_text,
                "these keys are not read as numbers, and match only a key with the very same letters",
            ),
            named(
                &|keys| is_american && keys.has_odd_length(),
                "these keys do not have ten digits, so they match no North American ESRK or ESRD",
            ),
        ];
        doubts.into_iter().flatten().collect()
    }

    /// The boundaries that overlap. For a country this takes seconds, so it is no part of loading.
    pub fn shared_ground(&self) -> Vec<String> {
        first_few(self.jurisdiction.shared_ground(clock::now()), "overlapping boundaries")
    }
}
