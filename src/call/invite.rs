//! A call that came by SIP: its INVITE, and where that was redirected.

use chrono::TimeDelta;

use super::{
    Call, Dialog, EndReason, IdKind, Identity, Key, Numbering, Redirect, Registry, Report, Rules,
    Time, identity::Meaning, parts::Invite, state::note,
};

/// A network may locate a caller this long before the INVITE gets here, its clock's error included.
const SETUP: TimeDelta = TimeDelta::seconds(5);

impl Call {
    pub fn redirect(&self) -> Option<&Redirect> {
        self.invite.as_ref()?.redirect.as_ref()
    }

    /// Whether its start was reported, by a GMLC or by an INVITE.
    pub fn is_originated(&self) -> bool {
        !self.originations.is_empty() || self.invite.is_some()
    }

    /// Whether its INVITE came too late for a report with this date to be of this call.
    pub(super) fn was_invited_after(&self, date: Time) -> bool {
        self.invite.as_ref().is_some_and(|invite| invite.at - date > SETUP)
    }

    fn is_known_to_a_gmlc(&self) -> bool {
        !self.receipts.is_empty() || !self.originations.is_empty()
    }

    /// Whether its INVITE decides whose call it is. One whose node died before the answer does not, for long.
    pub fn is_routed_by_invite(&self, rules: &Rules, now: Time) -> bool {
        self.invite.as_ref().is_some_and(|invite| {
            invite.redirect.is_some() || now - invite.at < rules.routing_takes
        })
    }

    /// An INVITE's position is dated by the handset's clock, so it leaves no receipt to be compared
    /// with a network's dates. Returns whether it was a repeat.
    pub(super) fn absorb_invite(
        &mut self,
        report: &Report,
        dialog: &Dialog,
        rules: &Rules,
    ) -> bool {
        let Report { observation, at, network, .. } = report;
        let is_repeat = self.invite.is_some();
        self.started_at = self.started_at.min(*at);
        self.gather_identities(&observation.naming(&rules.numbering), &rules.numbering);
        if !is_repeat {
            self.reported_at = self.reported_at.max(*at);
            let invite = Invite {
                dialog: dialog.clone(),
                network: network.clone(),
                at: *at,
                redirect: None,
                former_psap: None,
            };
            self.invite = Some(invite.into());
            if !self.is_known_to_a_gmlc() {
                self.network.clone_from(network);
            }
            let age = observation.cell_age.map(|age| TimeDelta::seconds(age.into()));
            let seen_at = (*at - age.unwrap_or_default()).max(Time::UNIX_EPOCH);
            let is_outdated = self.handed_over_at.is_some()
                || self.cells.last().is_some_and(|known| known.at > seen_at);
            let cell = observation.cell.iter().filter(|_| !is_outdated);
            cell.for_each(|cell| note(&mut self.cells, cell.clone(), seen_at));
        }
        is_repeat
    }

    pub fn note_redirect(&mut self, redirect: Redirect) {
        let Some(invite) = &mut self.invite else { return };
        let former = std::mem::replace(&mut self.psap, redirect.psap.clone());
        invite.former_psap = former
            .filter(|former| redirect.psap.as_ref() != Some(former))
            .or(invite.former_psap.take());
        invite.redirect = Some(redirect);
    }

    /// Its INVITE was cancelled before it was answered. The call goes on only if something else shows it.
    pub fn cancel(&mut self, at: Time) {
        match (self.redirect(), self.is_known_to_a_gmlc()) {
            (Some(_), _) => {}
            (None, true) => self.invite = None,
            (None, false) => self.hang_up(at),
        }
    }

    /// Whether a call that had an unanswered INVITE is as `cancel` leaves it.
    pub fn is_invite_cancelled(&self) -> bool {
        match self.is_known_to_a_gmlc() {
            true => self.invite.is_none(),
            false => self.redirect().is_none() && self.released_at.is_some(),
        }
    }

    /// The E-CSCF says that the call is over, which holds whichever operator serves it.
    pub fn hang_up(&mut self, at: Time) {
        self.released_at.get_or_insert(at);
        self.is_end_in_doubt = false;
        self.finish(at.max(self.reported_at), EndReason::Released);
    }

    /// Its identities as a GMLC takes them. One does not page by the URIs of an INVITE.
    pub fn identities_for_network(&self, numbering: &Numbering) -> Vec<Identity> {
        if self.invite.is_none() {
            return self.identities.clone();
        }
        let is_uri =
            |identity: &&Identity| matches!(identity.kind, IdKind::SipUri | IdKind::TelUrl);
        let plain = |identity: &Identity| match identity.meaning() {
            Meaning::Number(number) if numbering.is_dialable(&number) => {
                Identity::new(IdKind::Msisdn, number.digits)
            }
            Meaning::Imsi(imsi) => Identity::new(IdKind::Imsi, imsi),
            _ => identity.clone(),
        };
        let mut all: Vec<_> =
            self.identities.iter().filter(|identity| !is_uri(identity)).cloned().collect();
        for identity in self.identities.iter().filter(is_uri).map(plain) {
            if !all.iter().any(|known| numbering.same_identity(known, &identity)) {
                all.push(identity);
            }
        }
        all
    }
}

impl Registry<'_> {
    /// Whether a PSAP that asks by this key alone gets this live call.
    pub fn is_only_holder(&self, call: &Call, key: &Key) -> bool {
        call.end.is_none()
            && call.valid_claim(key).is_some()
            && self.open_claimants(key).iter().all(|other| other.id == call.id)
    }
}
