//! Where cells are, so that a cell's coverage can stand in for a missing position.

mod columns;
mod esrd;
mod row;
mod splitter;
mod strays;
mod table;
mod updated;

#[cfg(test)]
mod tests;

use std::collections::HashMap;

use chrono::SubsecRound;

pub use self::table::{Reading, Sheet};
use crate::{
    call::{
        Call, Cell, CellArea, Civic, CivicElement, Fix, Key, Method, Needs, Position, Readable,
        Seen, StandIn, Time,
    },
    geo::{Coord, Shape},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Radio {
    Gsm,
    Umts,
    Lte,
    Nr,
    /// The file has no radio column.
    Any,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct CellId {
    radio: Radio,
    mcc: u16,
    mnc: u16,
    /// 0 for LTE and NR, whose cell identity is unique in the whole network.
    area: u16,
    cell: u64,
}

/// There may be millions, so it is small.
#[derive(Clone, Copy, Debug)]
struct Site {
    mast: Coord,
    range: f32,
    /// Where the sector begins and how wide it is, in degrees. 360 for a mast that serves all round.
    start: f32,
    sweep: f32,
    /// Its place among the addresses.
    address: u32,
}

/// Stands for no site or address. A cell or ESRD has it if its rows contradict each other.
const NONE: u32 = u32::MAX;

#[derive(Debug, Default)]
pub struct CellSites {
    sites: Vec<Site>,
    addresses: Vec<Box<str>>,
    /// Sorted.
    by_cell: Vec<(CellId, u32)>,
    by_esrd: HashMap<Box<str>, u32>,
    /// How many of the sites nothing leads to, since their masts are misplaced.
    misplaced: usize,
}

impl CellSites {
    pub fn count(&self) -> usize {
        self.sites.len().saturating_sub(self.misplaced)
    }

    /// Whether there is a table of cells, and this one is not in it.
    pub fn lacks(&self, cell: &Cell) -> bool {
        !self.by_cell.is_empty() && self.of_cell(cell).is_none()
    }

    pub fn stand_in(&self, call: &Call) -> StandIn {
        if call.fixes().any(|fix| fix.position.names_a_place()) {
            return StandIn::default();
        }
        let cell = |seen: &Seen<Cell>| (seen.at, self.of_cell(&seen.value));
        let sector = |seen: &Seen<Key>| (seen.at, self.of_esrd(&seen.value));
        let fix = |(at, site): (Time, Option<&Site>)| Some(self.fix(site?, at));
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

    /// The same for a sector's key.
    pub fn sector(&self, esrd: &Key) -> Option<(Coord, Shape)> {
        self.of_esrd(esrd).map(|site| (site.mast, site.coverage()))
    }

    fn of_esrd(&self, esrd: &Key) -> Option<&Site> {
        self.site(*self.by_esrd.get(esrd.essence())?)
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
        let place = |&radio| {
            self.by_cell
                .binary_search_by_key(&CellId { radio, mcc, mnc, area, cell }, |(id, _)| *id)
                .ok()
        };
        self.site(self.by_cell.get(radios.iter().find_map(place)?)?.1)
    }

    fn site(&self, index: u32) -> Option<&Site> {
        self.sites.get(index as usize)
    }

    /// The position's time is when the caller was reported in the cell.
    fn fix(&self, site: &Site, at: Time) -> Fix {
        // The address is the mast's, and must not be taken for the caller's door.
        let address = self
            .addresses
            .get(site.address as usize)
            .map(|address| format!("Cell site: {address}"));
        let position = Position {
            time: at.trunc_subsecs(0),
            shape: Some(site.coverage()),
            civic: Civic::of(address.map(|words| CivicElement::new(Civic::FREE_TEXT, words))),
            method: Some(Method::Cell),
            ..Position::default()
        };
        Fix { received_at: at, position }
    }
}

impl Site {
    fn coverage(&self) -> Shape {
        let (centre, [range, start, sweep]) =
            (self.mast, [self.range, self.start, self.sweep].map(f64::from));
        match sweep < 360.0 {
            true => Shape::Arc { centre, inner: 0.0, outer: range, start, sweep },
            false => Shape::Circle { centre, radius: range },
        }
    }
}
