//! The versions of MLP. Writers compare against these to keep to each one's grammar.

use crate::named_enum::named_enum;

named_enum! {
    #[derive(Default)]
    pub enum Version {
        V30 = "3.0.0",
        V31 = "3.1.0",
        V32 = "3.2.0",
        V33 = "3.3.0",
        V34 = "3.4.0",
        #[default]
        V35 = "3.5.0",
    }
}

impl Version {
    /// The grammar for a `ver` such as `3.4.1` or `3.2`. A later 3.x gets the newest we have.
    pub fn nearest(text: &str) -> Option<Self> {
        let mut parts =
            text.trim().trim_start_matches(['v', 'V']).split('.').map(str::parse::<usize>);
        match (parts.next()?, parts.next().unwrap_or(Ok(0))) {
            (Ok(3), Ok(minor)) => Some(Self::ALL.get(minor).copied().unwrap_or_default()),
            _ => None,
        }
    }

    /// The `ver` that an element carries. 3.1 left the version of unchanged modules at 3.0.0.
    pub fn on(self, element: &str) -> &'static str {
        match (self, element) {
            (Self::V31, "svc_init" | "svc_result" | "gem" | "eme_lir" | "slir" | "tlrr") => {
                self.name()
            }
            (Self::V31, _) => Self::V30.name(),
            _ => self.name(),
        }
    }
}
