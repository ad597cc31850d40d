//! Makes one position, with one time, of the places that PIDF-LOs describe.

use chrono::TimeDelta;

use crate::call::{Civic, Position, Time};

/// How far back a shape is dated so that an older address can go with it.
const MAX_BACKDATING: TimeDelta = TimeDelta::minutes(1);

/// What one `geopriv` says.
pub struct Place {
    pub position: Position,
    /// Its time is its own, and not its arrival.
    pub is_dated: bool,
}

impl Place {
    /// The first shape, or else the first address, with what the others add to its address.
    /// It has the time of its oldest part.
    pub fn combine(
        mut places: Vec<Self>,
        arrival: Time,
        warnings: &mut Vec<String>,
    ) -> Option<Position> {
        places.sort_by_key(|Self { position, .. }| {
            (position.shape.is_none(), !position.names_a_place())
        });
        let mut places = places.into_iter();
        let Self { mut position, is_dated } = places.next()?;
        let (own_time, mut is_left_out) = (position.time, false);
        for Self { position: Position { time, civic, shape, .. }, .. } in places {
            // The address of a shape from another moment may be that of another place.
            let civic = civic.filter(|_| shape.is_none() || time == own_time);
            let Some(address) = civic.and_then(|civic| completed(position.civic.as_ref(), civic))
            else {
                continue;
            };
            if own_time.min(arrival) - time > MAX_BACKDATING {
                is_left_out = true;
                continue;
            }
            (position.civic, position.time) = (Some(address), position.time.min(time));
        }
        if is_left_out {
            warnings.push(
                "an address is over a minute older than the position, and is left out".into(),
            );
        }
        if !is_dated {
            warnings.push(
                "the PIDF-LO has no readable timestamp, so it is dated by its arrival".into(),
            );
        }
        Some(position)
    }
}

/// `None` if `other` adds nothing. A street address and a floor add up; two of a kind are never mixed.
fn completed(known: Option<&Civic>, other: Civic) -> Option<Civic> {
    let Some(known) = known else { return Some(other) };
    let (mut address, indoors) = match (known.names_a_place(), other.names_a_place()) {
        (true, false) => (known.clone(), other),
        (false, true) => (other, known.clone()),
        _ => return None,
    };
    let mut more = indoors.elements;
    more.retain(|part| address.elements.iter().all(|has| has.kind() != part.kind()));
    address.elements.extend(more);
    (address != *known).then_some(address)
}
