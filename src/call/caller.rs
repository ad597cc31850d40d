//! Whether two sets of identities are one caller.

use super::{
    Handle, IdKind, Identity, Number, Numbering,
    identity::Meaning,
    number::{Digits, digits_of},
};

/// How two sets of identities relate, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    Conflict,
    /// Nothing is shared and nothing differs.
    Unrelated,
    /// What is shared, two phones can share: a non-dialable number, an IP address, or a number's end.
    Weak,
    Strong,
}

/// What an identity can prove.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Dialable,
    Imsi,
    Imei,
    /// A non-dialable number that came in a message.
    NonDialable,
    /// A non-dialable number that the gateway made.
    StandIn,
    IpAddress,
    Other,
}

/// A set of identities, ready to be compared.
pub(super) struct Caller<'a> {
    numbering: &'a Numbering,
    marks: Vec<(Class, Meaning)>,
}

impl<'a> Caller<'a> {
    pub fn new(identities: &[Identity], stand_in: Option<&str>, numbering: &'a Numbering) -> Self {
        let class = |meaning: &Meaning| match meaning {
            Meaning::Number(number) if numbering.is_dialable(number) => Class::Dialable,
            Meaning::Number(_) => Class::NonDialable,
            Meaning::Imsi(_) => Class::Imsi,
            Meaning::Imei(_) => Class::Imei,
            Meaning::Other(IdKind::Ipv4 | IdKind::Ipv6, _) => Class::IpAddress,
            Meaning::Other(..) => Class::Other,
        };
        let given = identities.iter().map(Identity::meaning);
        let made = stand_in.and_then(Number::parse);
        let marks = (given.map(|meaning| (class(&meaning), meaning)))
            .chain(made.map(|number| (Class::StandIn, Meaning::Number(number))));
        Self { numbering, marks: marks.collect() }
    }

    /// Every handle under which a call of this caller could be indexed.
    pub fn handles(&self) -> impl Iterator<Item = Handle> {
        self.marks.iter().flat_map(|(_, meaning)| Handle::near(meaning, self.numbering))
    }

    pub fn is_nameless(&self) -> bool {
        self.marks.is_empty()
    }

    pub fn is_dialable(&self) -> bool {
        self.has(Class::Dialable)
    }

    /// Whether a PSAP would have been given a number for it. A phone with a SIM has one of its own,
    /// so that the one made from its IMEI says nothing.
    pub fn has_number(&self) -> bool {
        self.is_dialable()
            || self.has(Class::NonDialable)
            || (self.has(Class::StandIn) && !self.has(Class::Imsi))
    }

    /// Whether one is known by its IMEI alone, and the other by anything but an IMEI.
    pub fn differs_by_sim(&self, other: &Caller) -> bool {
        let is_simless = |caller: &Caller| {
            let is_handset = |class| matches!(class, Class::Imei | Class::StandIn);
            caller.has(Class::Imei) && caller.marks.iter().all(|(class, _)| is_handset(*class))
        };
        let is_subscriber = |caller: &Caller| !caller.is_nameless() && !caller.has(Class::Imei);
        (is_simless(self) && is_subscriber(other)) || (is_simless(other) && is_subscriber(self))
    }

    pub fn likeness(&self, other: &Caller) -> Likeness {
        let shares = |class| {
            self.of(class).any(|ours| {
                other.marks.iter().any(|(_, theirs)| self.numbering.same_meaning(ours, theirs))
            })
        };
        let resembles = self
            .numbers(Class::Dialable)
            .any(|ours| other.numbers(Class::Dialable).any(|theirs| ours.resembles(theirs)));
        let differs = |class| self.has(class) && other.has(class) && !shares(class);
        if (differs(Class::Dialable) && !resembles) || differs(Class::Imsi) || differs(Class::Imei)
        {
            Likeness::Conflict
        } else if [Class::Dialable, Class::Imsi, Class::Imei, Class::Other].into_iter().any(shares)
        {
            Likeness::Strong
        } else if resembles || shares(Class::NonDialable) || shares(Class::StandIn) {
            Likeness::Weak
        } else if differs(Class::NonDialable) {
            // Two phones can share such a number, but the network gives one phone only one.
            Likeness::Conflict
        } else if shares(Class::IpAddress) {
            Likeness::Weak
        } else {
            Likeness::Unrelated
        }
    }

    /// Whether its non-dialable number could have been made from one of these IMEIs. Switches take
    /// digits 8 to 14, or 9 to 15.
    pub fn is_made_from(&self, identities: &[Identity]) -> bool {
        let imeis = identities.iter().filter(|id| id.kind == IdKind::Imei && !id.encrypted);
        let mut serials = imeis.filter_map(|id| digits_of(&id.value)).flat_map(serials_of);
        let mut asked = self.numbers(Class::NonDialable).peekable();
        let asked = asked.peek().and_then(|number| self.numbering.serial(number));
        asked.is_some_and(|asked| serials.any(|serial| serial == asked))
    }

    fn has(&self, class: Class) -> bool {
        self.of(class).next().is_some()
    }

    fn of(&self, class: Class) -> impl Iterator<Item = &Meaning> {
        self.marks.iter().filter(move |(marked, _)| *marked == class).map(|(_, meaning)| meaning)
    }

    fn numbers(&self, class: Class) -> impl Iterator<Item = &Number> {
        self.of(class).filter_map(|meaning| match meaning {
            Meaning::Number(number) => Some(number),
            _ => None,
        })
    }
}

/// The 15th digit is the one given, the Luhn check digit, or the 0 that is sent in its place
/// (TS 23.003, 6.2.1).
fn serials_of(imei: Digits) -> Vec<Digits> {
    let (Some(body), Some(early), Some(late)) = (imei.get(..14), imei.get(7..14), imei.get(8..14))
    else {
        return Vec::new();
    };
    let weighted = body.bytes().zip([1, 2].into_iter().cycle());
    let sum: u32 = (weighted.map(|(digit, weight)| u32::from(digit - b'0') * weight))
        .map(|product| product / 10 + product % 10)
        .sum();
    let lasts = [imei.chars().nth(14), char::from_digit((10 - sum % 10) % 10, 10), Some('0')];
    let shifted = lasts.into_iter().flatten().map(|last| late.chars().chain([last]).collect());
    shifted.chain([early.into()]).collect()
}
