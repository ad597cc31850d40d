//! Where cells are, so that a cell's coverage can stand in for a missing position.

mod table;

#[cfg(test)]
mod tests;

use std::collections::HashMap;

use chrono::SubsecRound;

use crate::{
    call::{
        Call, Cell, CellArea, Civic, CivicElement, Fix, Key, Method, Needs, Position, Readable,
        Seen, StandIn, Time,
    },
    geo::{Coord, Shape},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Radio {
    Gsm,
    Umts,
    Lte,
    Nr,
    /// The file has no radio column.
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct CellId {
    radio: Radio,
    mcc: u16,
    mnc: u16,
    /// 0 for LTE and NR, whose cell identity is unique in the whole network.
    area: u32,
    cell: u64,
}

#[derive(Clone, Debug)]
struct Site {
    mast: Coord,
    range: f64,
    /// Azimuth and beam width, in degrees.
    sector: Option<(f32, f32)>,
    address: Option<Box<str>>,
}

#[derive(Debug, Default)]
pub struct CellSites {
    sites: Vec<Site>,
    by_cell: HashMap<CellId, u32>,
    by_esrd: HashMap<String, u32>,
}

impl CellSites {
    pub fn count(&self) -> usize {
        self.sites.len()
    }

    pub fn stand_in(&self, call: &Call) -> StandIn {
        if call.fixes().any(|fix| fix.position.names_a_place()) {
            return StandIn::default();
        }
        let cell = |seen: &Seen<Cell>| (seen.at, self.of_cell(&seen.value));
        let sector = |seen: &Seen<Key>| {
            (seen.at, self.by_esrd.get(&seen.value.value).and_then(|index| self.site(*index)))
        };
        let fix = |(at, site): (Time, Option<&Site>)| Some(site?.fix(at));
        // If the caller has moved to an unlisted cell, the one before says nothing of where they are.
        let latest =
            [call.esrds.last().map(sector), call.cells.last().map(cell)].into_iter().flatten();
        let first =
            [call.cells.first().map(cell), call.esrds.first().map(sector)].into_iter().flatten();
        StandIn {
            first: first.min_by_key(|(at, site)| (*at, site.is_none())).and_then(fix),
            latest: latest.max_by_key(|(at, site)| (*at, site.is_some())).and_then(fix),
        }
    }

    /// What a client with these needs can be given of a call, its cell included.
    pub fn readable<'a>(&self, call: &'a Call, needs: Needs) -> Readable<'a> {
        Readable::of(call, needs, |call| self.stand_in(call))
    }

    /// A cell's mast and its coverage.
    pub fn coverage(&self, cell: &Cell) -> Option<(Coord, Shape)> {
        self.of_cell(cell).map(|site| (site.mast, site.coverage()))
    }

    fn of_cell(&self, cell: &Cell) -> Option<&Site> {
        let Cell { plmn, area } = Some(cell).filter(|cell| !cell.is_unknown())?;
        let (radios, area, cell): (&[_], &str, _) = match area {
            CellArea::Cgi { lac, cell } => (&[Radio::Gsm, Radio::Umts, Radio::Any], lac, cell),
            CellArea::Sai { lac, sac } => (&[Radio::Umts, Radio::Any], lac, sac),
            CellArea::Lte { cell } => (&[Radio::Lte, Radio::Any], "0", cell),
            CellArea::Nr { cell } => (&[Radio::Nr, Radio::Any], "0", cell),
        };
        let (mcc, mnc, area, cell) = (
            plmn.mcc.parse().ok()?,
            plmn.mnc.parse().ok()?,
            area.parse().ok()?,
            cell.parse().ok()?,
        );
        self.site(
            *radios
                .iter()
                .find_map(|&radio| self.by_cell.get(&CellId { radio, mcc, mnc, area, cell }))?,
        )
    }

    fn site(&self, index: u32) -> Option<&Site> {
        self.sites.get(index as usize)
    }
}

impl Site {
    fn coverage(&self) -> Shape {
        match self.sector {
            Some((azimuth, width)) => {
                let start = f64::from(azimuth - width / 2.0).rem_euclid(360.0);
                Shape::Arc {
                    centre: self.mast,
                    inner: 0.0,
                    outer: self.range,
                    start,
                    sweep: width.into(),
                }
            }
            None => Shape::Circle { centre: self.mast, radius: self.range },
        }
    }

    /// The position's time is when the caller was reported in the cell.
    fn fix(&self, at: Time) -> Fix {
        // The address is the mast's, and must not be taken for the caller's door.
        let civic = self.address.as_ref().and_then(|address| {
            Civic::of([CivicElement::new(Civic::FREE_TEXT, format!("Cell site: {address}"))])
        });
        let position = Position {
            time: at.trunc_subsecs(0),
            shape: Some(self.coverage()),
            civic,
            method: Some(Method::Cell),
            ..Position::default()
        };
        Fix { received_at: at, position }
    }
}
