//! The handles under which a call is indexed, for the rules and for auditors.

use super::{
    AsyncRebid, Call, Handle, IdKind, Identity,
    handle::Cut,
    identity::Meaning,
    number::{significant, tail},
};

impl Call {
    /// What the rules find it under. A number counts by its last digits, so that it is found
    /// whatever was dialled before them.
    pub fn handles(&self) -> Vec<Handle> {
        let mut handles = self.handles_by(Identity::meaning, tail);
        handles
            .extend(self.invite.as_ref().map(|invite| Handle::of_dialog(&invite.dialog.call_id)));
        let lent = self.handset.as_ref().and_then(|handset| handset.imei.as_ref());
        handles.extend(
            lent.map(|imei| Handle::of_meaning(&Identity::new(IdKind::Imei, imei).meaning(), tail)),
        );
        handles
    }

    /// What auditors find it under. These are in the database and `lrf audit verify` works them out
    /// again, so for a stored call they may never change.
    pub fn stored_handles(&self) -> Vec<Handle> {
        self.handles_by(Identity::stored_meaning, significant)
    }

    /// In order, and each once.
    fn handles_by(&self, meaning: fn(&Identity) -> Meaning, cut: Cut) -> Vec<Handle> {
        let mut handles: Vec<_> =
            (self.identities.iter().map(|id| Handle::of_meaning(&meaning(id), cut)))
                .chain(self.stand_in_number.iter().map(|digits| Handle::new("tel", cut(digits))))
                .chain(self.async_rebids.iter().filter_map(AsyncRebid::handle))
                .chain(self.former_ids.iter().map(|former| Handle::of_former_id(former.id)))
                .chain(self.esrks().map(Handle::of_esrk))
                .chain(self.esrds.iter().map(|seen| Handle::of_esrd(&seen.value)))
                .collect();
        handles.sort_unstable();
        handles.dedup();
        handles
    }
}
