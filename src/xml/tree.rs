//! A parsed element, and look-ups that ignore order, case and padding.

use std::sync::Arc;

use compact_str::CompactString;

/// Nearly all names and values are short enough to need no allocation.
#[derive(Debug, Default)]
pub struct Element {
    /// The name without its prefix.
    pub name: CompactString,
    /// The namespace URI, or the bare prefix where the document never declared it.
    pub namespace: Option<Arc<str>>,
    pub attributes: Vec<(CompactString, CompactString)>,
    pub(super) text: CompactString,
    pub(super) children: Vec<Element>,
}

impl Element {
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// The element's own text, trimmed. Text inside its children is not part of it.
    pub fn text(&self) -> &str {
        self.text.trim()
    }

    /// An attribute's trimmed value. An empty one counts as absent.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let (_, value) = self.attributes.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value.trim()).filter(|value| !value.is_empty())
    }

    /// Every child, whatever its namespace.
    pub fn all_children(&self) -> impl Iterator<Item = &Element> {
        self.children.iter()
    }

    /// This element and all within it, in the document's order and whatever their namespaces.
    pub fn descendants(&self) -> impl Iterator<Item = &Element> {
        let mut waiting = vec![self];
        std::iter::from_fn(move || {
            waiting.pop().inspect(|element| waiting.extend(element.children.iter().rev()))
        })
    }

    /// The first of those with this name.
    pub fn find(&self, name: &str) -> Option<&Element> {
        self.descendants().find(|element| element.is(name))
    }

    /// The children in this element's own vocabulary. One in another namespace is an extension,
    /// even where it borrows a name.
    pub fn children(&self) -> impl Iterator<Item = &Element> {
        self.children
            .iter()
            .filter(|child| child.namespace.is_none() || child.namespace == self.namespace)
    }

    pub fn children_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children().filter(move |child| child.is(name))
    }

    pub fn child(&self, name: &str) -> Option<&Element> {
        self.children().find(|child| child.is(name))
    }

    /// A child's text. An empty child counts as absent.
    pub fn child_text(&self, name: &str) -> Option<&str> {
        self.child(name).map(Element::text).filter(|text| !text.is_empty())
    }
}
