//! What a NOTIFY says of dialogs (RFC 4235, 4.1).

use super::{Message, invite::bounded, multipart};
use crate::{call::Dialogs, xml};

const MAX_DIALOGS: usize = 64;

pub fn read(message: &Message) -> Vec<Dialogs> {
    let mut all: Vec<Dialogs> = Vec::new();
    let parts = multipart::parts(&message.headers, &message.body);
    for root in
        parts.iter().filter_map(|part| xml::parse(xml::decode(&part.body, None).text.trim()).ok())
    {
        for dialog in root.descendants().filter(|element| element.is("dialog")) {
            let Some(call_id) = dialog.attribute("call-id").map(bounded) else { continue };
            let tags = ["local-tag", "remote-tag"]
                .into_iter()
                .filter_map(|name| dialog.attribute(name))
                .map(bounded);
            let is_terminated = dialog
                .all_children()
                .any(|state| state.is("state") && state.text().eq_ignore_ascii_case("terminated"));
            let has_room = all.len() < MAX_DIALOGS;
            match all.iter_mut().find(|known| known.call_id == call_id) {
                Some(known) => {
                    known.are_terminated &= is_terminated;
                    known.tags.extend(tags);
                }
                None => all.extend(has_room.then(|| Dialogs {
                    call_id,
                    tags: tags.collect(),
                    are_terminated: is_terminated,
                })),
            }
        }
    }
    all
}
