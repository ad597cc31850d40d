//! Which features of a PSAP's own `boundary` file are its areas.

use std::collections::BTreeSet;

use super::value::some_of;
use crate::{
    describe::count,
    routing::{Area, Feature},
};

/// The PSAP that names the file. Agencies are in lower case.
pub struct Owner<'a> {
    pub id: &'a str,
    pub agency: &'a str,
    /// The field that holds an agency.
    pub field: &'a str,
    /// The ids and agencies of all PSAPs.
    pub configured: &'a BTreeSet<String>,
}

pub struct Share {
    pub areas: Vec<Area>,
    pub warning: Option<String>,
    /// Whether other PSAPs are likely to name the same file.
    pub is_common: bool,
}

impl Owner<'_> {
    pub fn share(&self, features: &[Feature]) -> Result<Share, String> {
        let Self { id, agency, field, .. } = *self;
        let mark = |feature: &Feature| feature.fields.get(field).map(str::to_lowercase);
        let agencies: BTreeSet<_> = features.iter().filter_map(mark).collect();
        let unmarked = features.iter().filter(|feature| mark(feature).is_none()).count();
        let is_common = agencies.len() > 1;
        let share = |is_ours: &dyn Fn(Option<String>) -> bool, warning| {
            let ours = features.iter().filter(|feature| is_ours(mark(feature)));
            Ok(Share {
                areas: ours.map(|feature| feature.area.clone()).collect(),
                warning,
                is_common,
            })
        };
        match agencies.first() {
            _ if is_common && !agencies.contains(agency) => Err(format!(
                "holds the areas of several agencies, and none is '{agency}'; set agency_id to one of {}",
                some_of(&agencies)
            )),
            _ if is_common => share(
                &|mark| mark.as_deref() == Some(agency),
                (unmarked > 0).then(|| {
                    format!("{} skipped for having no {field}", count(unmarked, "feature"))
                }),
            ),
            Some(other) if self.is_another(other) && unmarked > 0 => share(
                &|mark| mark.is_none(),
                Some(format!(
                    "{} left out of the boundary of '{id}' for being marked as {other}'s",
                    count(features.len() - unmarked, "feature")
                )),
            ),
            // One PSAP may stand in for another, so this can be meant.
            Some(other) if self.is_another(other) => share(
                &|_| true,
                Some(format!(
                    "it is the boundary of '{id}', though every feature is marked as {other}'s; if that is meant, set its agency_id to '{other}'"
                )),
            ),
            Some(_) => share(&|_| true, None),
            None => share(&|_| true, features.iter().find_map(|feature| self.doubt(feature))),
        }
    }

    fn is_own(&self, name: &str) -> bool {
        name == self.agency || name == self.id.to_lowercase()
    }

    fn is_another(&self, name: &str) -> bool {
        self.configured.contains(name) && !self.is_own(name)
    }

    /// The agency may be in a field of another name. A number there is more likely the feature's own.
    fn doubt(&self, feature: &Feature) -> Option<String> {
        let values =
            || feature.fields.0.iter().map(|(name, value)| (name, value.trim().to_lowercase()));
        let (name, other) =
            values().find(|(_, value)| self.is_another(value) && value.parse::<u64>().is_err())?;
        values().all(|(_, value)| !self.is_own(&value)).then(|| {
            format!(
                "all of it is the boundary of '{}', though its field {name} names {other}; set routing.boundaries_by to that field if it holds the agency",
                self.id
            )
        })
    }
}
