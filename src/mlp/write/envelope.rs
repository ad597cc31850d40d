//! What surrounds a service's content: the root element and the header.

use crate::{
    mlp::{Credentials, Version},
    xml::Writer,
};

pub(super) fn result_message(
    version: Version,
    service: &'static str,
    attributes: &[(&'static str, Option<&str>)],
    content: impl FnOnce(&mut Writer),
) -> String {
    message("svc_result", version, None, service, attributes, content)
}

pub(super) fn header(w: &mut Writer, version: Version, Credentials { id, password }: &Credentials) {
    w.element_with("hdr", &[("ver", Some(version.on("hdr")))], |w| {
        w.element("client", |w| {
            w.leaf("id", id);
            w.optional("pwd", Some(password).filter(|password| !password.is_empty()));
        });
    });
}

pub(super) fn message(
    root: &'static str,
    version: Version,
    sender: Option<&Credentials>,
    service: &'static str,
    attributes: &[(&'static str, Option<&str>)],
    content: impl FnOnce(&mut Writer),
) -> String {
    let ver = |element| ("ver", Some(version.on(element)));
    let mut writer = Writer::new();
    writer.element_with(root, &[ver(root)], |w| {
        sender.into_iter().for_each(|sender| header(w, version, sender));
        w.element_with(service, &[&[ver(service)], attributes].concat(), content);
    });
    writer.finish()
}
