//! The handset messages that came before their calls. They are no part of the record, since most of the
//! world can send one, and those of no call must leave no position behind.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{
    call::{Channel, Handle, HandsetMessage, Numbering},
    store::Exchange,
};

const MAX_WAITING: usize = 10_000;
/// Of one phone.
const MAX_ALIKE: usize = 16;

/// A message with its exchange. It is stored as JSON while it waits.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Arrived {
    pub message: HandsetMessage,
    pub exchange: Exchange,
}

#[derive(Default)]
pub struct WaitingRoom {
    /// In the order of their arrival.
    all: BTreeMap<Uuid, (Arc<Arrived>, Vec<Handle>)>,
    /// These two are in the order in which messages give way: unsigned forms first, and of those the oldest.
    by_worth: BTreeSet<(Channel, Uuid)>,
    by_handle: BTreeSet<(Handle, Channel, Uuid)>,
    /// Those that have left since the file was last written.
    pub left: Vec<Uuid>,
}

impl WaitingRoom {
    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// Returns those that had to give way, which may be this one.
    pub fn enter(&mut self, arrived: Arc<Arrived>, numbering: &Numbering) -> Vec<Arc<Arrived>> {
        let (HandsetMessage { id, channel, .. }, handles) =
            (&arrived.message, arrived.message.handles(numbering));
        self.by_worth.insert((*channel, *id));
        self.by_handle.extend(handles.iter().map(|handle| (*handle, *channel, *id)));
        self.all.insert(*id, (arrived.clone(), handles.clone()));
        let mut surplus = Vec::new();
        for handle in handles {
            let least = self
                .ids_under(handle)
                .next()
                .filter(|_| self.ids_under(handle).count() > MAX_ALIKE);
            surplus.extend(least.and_then(|id| self.leave(id)));
        }
        let least =
            self.by_worth.first().filter(|_| self.all.len() > MAX_WAITING).map(|(_, id)| *id);
        surplus.extend(least.and_then(|id| self.leave(id)));
        surplus
    }

    pub fn leave(&mut self, id: Uuid) -> Option<Arc<Arrived>> {
        let (arrived, handles) = self.all.remove(&id)?;
        self.by_worth.remove(&(arrived.message.channel, id));
        handles
            .into_iter()
            .for_each(|handle| _ = self.by_handle.remove(&(handle, arrived.message.channel, id)));
        self.left.push(id);
        Some(arrived)
    }

    fn ids_under(&self, handle: Handle) -> impl Iterator<Item = Uuid> {
        self.by_handle
            .range((handle, Channel::Form, Uuid::nil())..=(handle, Channel::Sms, Uuid::max()))
            .map(|(.., id)| *id)
    }

    pub fn under(&self, handles: &[Handle]) -> Vec<Arc<Arrived>> {
        let ids: BTreeSet<_> = handles.iter().flat_map(|handle| self.ids_under(*handle)).collect();
        ids.iter().filter_map(|id| self.all.get(id)).map(|(arrived, _)| arrived.clone()).collect()
    }

    /// The oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Arrived>> {
        self.all.values().map(|(arrived, _)| arrived)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Kind;

    #[test]
    fn a_flood_of_forms_pushes_out_only_forms_whether_or_not_they_name_one_phone() {
        for phones in [1, 20_000] {
            let mut room = WaitingRoom::default();
            let mut enter = |n: u128, channel| {
                let imei = Some(format!("00100001{:06}", 1 + n % phones));
                let message = HandsetMessage {
                    id: Uuid::from_u128(n),
                    at: Default::default(),
                    channel,
                    number: None,
                    imei,
                    position: None,
                };
                room.enter(
                    Arrived { message, exchange: Exchange::begin(Kind::Handset) }.into(),
                    &Numbering::default(),
                )
            };
            enter(0, Channel::Sms);
            let gone: Vec<_> = (1..10_003)
                .flat_map(|n| enter(n, Channel::Form))
                .map(|arrived| arrived.message.id.as_u128())
                .collect();
            assert_eq!(
                (&gone[..3], room.count()),
                (&[1, 2, 3][..], if phones == 1 { MAX_ALIKE } else { MAX_WAITING })
            );
        }
    }
}
