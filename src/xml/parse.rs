//! Text to a tree, with the well-formedness checks that quick-xml leaves to its caller.

use std::{collections::HashMap, sync::Arc};

use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesRef, BytesStart, Event},
};

use super::{
    Element,
    text::{excerpt, is_legal},
};

const MAX_DEPTH: usize = 32;
const MAX_ATTRIBUTES: usize = 64;
/// Namespaces are told apart by this many leading characters, so that comparing them is cheap.
const MAX_NAMESPACE: usize = 256;

/// Why a text is not XML. It quotes names only, since values may be passwords.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct Malformed {
    line: usize,
    cause: String,
}

/// Parses a whole document. A DOCTYPE is skipped unread: nothing it declares is fetched or expanded.
pub fn parse(text: &str) -> Result<Element, Malformed> {
    // Clients written in C sometimes send their string's terminator along.
    let text = text.trim_end_matches(|c: char| c == '\0' || c.is_ascii_whitespace());
    let malformed = |offset: usize, cause: String| {
        let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        Malformed { line, cause }
    };
    // Printable ASCII, which nearly every message is, can be told without decoding.
    let is_plain = text
        .bytes()
        .fold(true, |is_plain, byte| is_plain & ((b' '..=b'~').contains(&byte) | (byte == b'\n')));
    if !is_plain && let Some((offset, c)) = text.char_indices().find(|&(_, c)| !is_legal(c)) {
        return Err(malformed(offset, illegal(c)));
    }
    let mut reader = Reader::from_str(text);
    let mut builder = Builder { open: Vec::with_capacity(12), ..Builder::default() };
    loop {
        let step = match reader.read_event() {
            Ok(Event::Eof) => {
                return builder.finish().map_err(|cause| malformed(text.len(), cause));
            }
            Ok(event) => builder.take(&event),
            Err(error) => Err(excerpt_error(&error)),
        };
        step.map_err(|cause| malformed(reader.buffer_position() as usize, cause))?;
    }
}

fn illegal(c: char) -> String {
    format!("character U+{:04X} is not allowed in XML", u32::from(c))
}

fn excerpt_error(error: &impl ToString) -> String {
    error.to_string().chars().take(200).collect()
}

#[derive(Default)]
struct Builder {
    /// The elements now open, each with the prefixes it declared.
    open: Vec<(Element, Vec<String>)>,
    namespaces: HashMap<String, Vec<Option<Arc<str>>>>,
    root: Option<Element>,
}

impl Builder {
    fn take(&mut self, event: &Event) -> Result<(), String> {
        match event {
            Event::Start(start) => self.open(start),
            Event::Empty(start) => self.open(start).map(|()| self.close()),
            Event::End(_) => {
                self.close();
                Ok(())
            }
            Event::Text(text) => self.text(&text.xml10_content()),
            Event::CData(text) => self.text(&text.xml10_content()),
            Event::GeneralRef(reference) => self.reference(reference),
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::DocType(_) | Event::Eof => {
                Ok(())
            }
        }
    }

    fn open(&mut self, start: &BytesStart) -> Result<(), String> {
        if self.root.is_some() {
            return Err("a second root element".into());
        }
        if self.open.len() == MAX_DEPTH {
            return Err(format!("elements are nested more than {MAX_DEPTH} levels deep"));
        }
        let qualified = start.name().into_inner();
        let (prefix, name) = qualified.split_once(':').unwrap_or(("", qualified));
        if !name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Err("a '<' that starts no element".into());
        }
        let mut element = Element { name: name.into(), ..Element::default() };
        let declared = self.attributes(start, &mut element)?;
        element.namespace = match self.namespaces.get(prefix).and_then(|scopes| scopes.last()) {
            Some(namespace) => namespace.clone(),
            None => (!prefix.is_empty()).then(|| prefix.into()),
        };
        self.unprefix_attributes(&mut element);
        self.open.push((element, declared));
        Ok(())
    }

    /// Some writers put a prefix on every attribute. XML's own, such as `xsi:type`, keep theirs, and
    /// so does one that would hide an attribute with none.
    fn unprefix_attributes(&self, Element { attributes, .. }: &mut Element) {
        for index in 0..attributes.len() {
            let Some((prefix, name)) = attributes[index].0.split_once(':') else { continue };
            let namespace = self.namespaces.get(prefix).and_then(|scopes| scopes.last()?.as_ref());
            let is_reserved = matches!(prefix, "xml" | "xsi")
                || namespace.is_some_and(|uri| uri.starts_with("http://www.w3.org/"));
            if !is_reserved && !attributes.iter().any(|(other, _)| other.eq_ignore_ascii_case(name))
            {
                attributes[index].0 = name.into();
            }
        }
    }

    /// Reads a tag's attributes into `element`, and returns the prefixes that it declares.
    fn attributes(
        &mut self,
        start: &BytesStart,
        element: &mut Element,
    ) -> Result<Vec<String>, String> {
        let mut declared = Vec::new();
        for (count, attribute) in start.attributes().enumerate() {
            let fault = |cause: &str| format!("in <{}>: {cause}", excerpt(&element.name));
            if count == MAX_ATTRIBUTES {
                return Err(fault(&format!("more than {MAX_ATTRIBUTES} attributes")));
            }
            let attribute = attribute.map_err(|error| fault(&excerpt_error(&error)))?;
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|_| fault("an attribute uses an entity that XML does not predefine"))?;
            if let Some(c) = value.chars().find(|&c| !is_legal(c)) {
                return Err(fault(&illegal(c)));
            }
            let key = attribute.key.into_inner();
            match if key == "xmlns" { Some("") } else { key.strip_prefix("xmlns:") } {
                Some(prefix) => {
                    let uri: String = value.chars().take(MAX_NAMESPACE).collect();
                    let scopes = self.namespaces.entry(prefix.into()).or_default();
                    scopes.push((!uri.is_empty()).then(|| uri.into()));
                    declared.push(prefix.into());
                }
                None => element.attributes.push((key.into(), value.as_ref().into())),
            }
        }
        Ok(declared)
    }

    fn close(&mut self) {
        let Some((element, declared)) = self.open.pop() else { return };
        for prefix in declared {
            self.namespaces.entry(prefix).or_default().pop();
        }
        match self.open.last_mut() {
            Some((parent, _)) => parent.children.push(element),
            None => self.root = Some(element),
        }
    }

    fn text(&mut self, text: &str) -> Result<(), String> {
        match self.open.last_mut() {
            Some((element, _)) => element.text.push_str(text),
            None if text.trim().is_empty() => {}
            None => return Err("text outside the root element".into()),
        }
        Ok(())
    }

    fn reference(&mut self, reference: &BytesRef) -> Result<(), String> {
        match reference.resolve_char_ref().map_err(|_| "a malformed character reference")? {
            Some(c) if is_legal(c) => self.text(c.encode_utf8(&mut [0; 4])),
            Some(c) => Err(illegal(c)),
            None => self.text(resolve_xml_entity(reference).ok_or(
                "an entity that XML does not predefine; declared entities are never expanded",
            )?),
        }
    }

    fn finish(self) -> Result<Element, String> {
        match self.open.last() {
            Some((element, _)) => {
                Err(format!("the message ends inside <{}>", excerpt(&element.name)))
            }
            None => self.root.ok_or_else(|| "the message has no element".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cause(text: &str) -> String {
        parse(text).unwrap_err().to_string()
    }

    #[test]
    fn text_keeps_the_spaces_round_an_entity() {
        assert_eq!(
            parse("<a> A &amp; B&#x21;<![CDATA[ <c> ]]></a>\0").unwrap().text(),
            "A & B! <c>"
        );
    }

    #[test]
    fn what_is_not_well_formed_is_refused_with_its_cause() {
        assert_eq!(cause("<a>\n<b>"), "line 2: the message ends inside <b>");
        assert!(cause("<a/><a/>").contains("second root"));
        assert!(cause("<a>\0</a>").contains("U+0000"));
        assert!(cause("<a>&#1;</a>").contains("U+0001"));
        assert!(cause("<a b='&#1;'/>").contains("U+0001"));
        assert!(cause("hello").contains("outside the root"));
        assert!(cause("").contains("no element"));
        assert!(cause("<a></b>").contains("</b>"));
    }

    #[test]
    fn declared_entities_are_never_expanded() {
        let doctype = "<!DOCTYPE a SYSTEM 'x.dtd' [<!ENTITY e 'a > b'> <!-- > --> <?pi ]> ?>]>";
        assert_eq!(parse(&format!("{doctype}<a>x</a>")).unwrap().text(), "x");
        assert!(cause(&format!("{doctype}<a>&e;</a>")).contains("never expanded"));
        assert!(cause(&format!("{doctype}<a b='&e;'/>")).contains("entity"));
    }

    #[test]
    fn thirty_two_levels_are_read_and_no_more() {
        let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
        assert!(parse(&nested(32)).is_ok());
        assert!(cause(&nested(33)).contains("32 levels"));
    }

    #[test]
    fn an_attribute_is_found_behind_a_prefix_unless_that_is_xmls_own() {
        let kind = |attributes: &str| {
            let root = parse(&format!("<m:a xmlns:m='urn:m' {attributes}/>")).unwrap();
            root.attribute("type").map(String::from)
        };
        assert_eq!(kind("m:type='IMSI'").unwrap(), "IMSI");
        assert_eq!(kind("v:type='x' type='IMSI'").unwrap(), "IMSI");
        assert_eq!(kind("xmlns:s='http://www.w3.org/2001/XMLSchema-instance' s:type='x'"), None);
    }

    #[test]
    fn a_child_in_another_namespace_is_an_extension() {
        let text = "<a xmlns='urn:a'><v:b>1</v:b><b xmlns='urn:v'>2</b><p:b xmlns:p='urn:a'>3</p:b><B>4</B></a>";
        let root = parse(text).unwrap();
        assert_eq!(root.children_named("b").map(Element::text).collect::<Vec<_>>(), ["3", "4"]);
    }
}
