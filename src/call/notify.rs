//! What a network's NOTIFY says of dialogs, and which calls that ends.

use serde::{Deserialize, Serialize};

use super::{Call, CallId, Handle, Registry};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notify {
    pub network: String,
    pub dialogs: Vec<Dialogs>,
    /// The call whose subscription it was sent in.
    pub subscribed: Option<CallId>,
}

/// All the dialogs of one INVITE, which has several if it was forked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dialogs {
    pub call_id: String,
    pub tags: Vec<String>,
    pub are_terminated: bool,
}

impl Notify {
    /// Whether it is about any of these calls.
    pub fn fits(&self, calls: &Registry) -> bool {
        let subscribed = self.subscribed.and_then(|id| calls.get(id)?.invite.as_ref());
        subscribed.is_some_and(|invite| invite.network == self.network)
            || self.dialogs.iter().any(|dialogs| self.call_of(dialogs, calls).is_some())
    }

    /// The calls that it releases.
    pub fn releases(&self, calls: &Registry) -> Vec<CallId> {
        let over = self.terminated().filter_map(|dialogs| self.call_of(dialogs, calls));
        over.filter(|call| call.released_at.is_none()).map(|call| call.id).collect()
    }

    pub fn terminated(&self) -> impl Iterator<Item = &Dialogs> {
        self.dialogs.iter().filter(|dialogs| dialogs.are_terminated)
    }

    fn call_of<'a>(&self, dialogs: &Dialogs, calls: &'a Registry) -> Option<&'a Call> {
        calls.notified(&self.network, (&dialogs.call_id, &dialogs.tags), self.subscribed)
    }
}

impl Registry<'_> {
    /// The call that a network's NOTIFY means by a Call-ID. Where several have had that, its
    /// subscription decides, or else the dialog's tags.
    pub(super) fn notified(
        &self,
        network: &str,
        (call_id, tags): (&str, &[String]),
        subscribed: Option<CallId>,
    ) -> Option<&Call> {
        let fits = |call: &&Call| {
            call.invite
                .as_ref()
                .is_some_and(|invite| invite.network == network && invite.dialog.call_id == call_id)
        };
        let calls: Vec<_> = self
            .under([Handle::of_dialog(call_id)])
            .into_iter()
            .map(|call| &**call)
            .filter(fits)
            .collect();
        let has_tag = |call: &&Call| {
            call.invite.as_ref().is_some_and(|invite| tags.contains(&invite.dialog.from_tag))
        };
        let tagged: Vec<_> = calls.iter().copied().filter(has_tag).collect();
        let own = subscribed.and_then(|id| self.get(id)).map(|call| &**call).filter(fits);
        match (own, &calls[..], &tagged[..]) {
            (Some(call), ..) | (None, &[call], _) | (None, _, &[call]) => Some(call),
            _ => None,
        }
    }
}
