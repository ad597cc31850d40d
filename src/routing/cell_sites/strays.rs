//! Finds masts that lie far from the rest of their country's. It counts them by squares of the map,
//! so it keeps nothing for each row.

use std::collections::{BTreeMap, HashMap};

use crate::geo::Coord;

/// A square's side, in degrees.
const SIDE: f64 = 5.0;
const AROUND: i16 = (360.0 / SIDE) as i16;
/// Squares within this many steps belong to one region, so regions are at least 10° apart.
const REACH: i16 = 2;
/// A region with more rows than a mast or two have is an island, not a slip.
const FEW: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Square {
    /// 0 for a row with only an ESRD.
    mcc: u16,
    north: i16,
    east: i16,
}

/// A row, to name in a warning.
#[derive(Clone, Copy)]
pub struct Example {
    pub sheet: usize,
    pub line: u32,
    pub mast: Coord,
}

struct Tally {
    rows: usize,
    /// Those whose latitude or longitude is exactly 0.
    zeros: usize,
    first: Example,
}

#[derive(Clone, Copy, Default)]
struct Region {
    rows: usize,
    zeros: usize,
}

/// The rows of a square that is far from the rest.
pub struct Stray {
    pub square: Square,
    pub rows: usize,
    pub first: Example,
    pub cause: &'static str,
    /// False if the masts may really be there.
    pub is_misplaced: bool,
}

#[derive(Default)]
pub struct Census(HashMap<Square, Tally>);

impl Square {
    pub fn of(mcc: u16, Coord { lat, lon }: Coord) -> Self {
        let east = ((lon / SIDE).floor() as i16).rem_euclid(AROUND);
        Self { mcc, north: (lat / SIDE).floor() as i16, east }
    }

    /// The same ground, whichever country's rows are on it.
    pub fn ground(self) -> Self {
        Self { mcc: 0, ..self }
    }

    fn neighbours(self) -> impl Iterator<Item = Self> {
        (-REACH..=REACH).flat_map(move |north| {
            (-REACH..=REACH).map(move |east| Self {
                north: self.north + north,
                east: (self.east + east).rem_euclid(AROUND),
                ..self
            })
        })
    }
}

impl Census {
    pub fn add(&mut self, mcc: u16, row: Example) {
        let empty = Tally { rows: 0, zeros: 0, first: row };
        let tally = self.0.entry(Square::of(mcc, row.mast)).or_insert(empty);
        tally.rows += 1;
        tally.zeros += usize::from(row.mast.lat == 0.0 || row.mast.lon == 0.0);
    }

    /// In the order of the file.
    pub fn strays(&self) -> Vec<Stray> {
        let (region_of, regions) = self.regions();
        let mut countries = BTreeMap::<u16, usize>::new();
        self.0
            .iter()
            .for_each(|(square, tally)| *countries.entry(square.mcc).or_default() += tally.rows);
        let region = |square: &Square| regions.get(*region_of.get(square)?);
        let stray = |(square, tally): (&Square, &Tally)| {
            let (own, Coord { lat, lon }) = (region(square)?, tally.first.mast);
            let others = countries.get(&square.mcc)? - own.rows;
            // Where the mast would be with its other sign, or with its ordinates exchanged.
            let mirrors = [(lat, -lon), (-lat, lon), (-lat, -lon), (lon, lat)]
                .map(|(lat, lon)| Square::of(square.mcc, Coord { lat, lon }));
            let mut homes = mirrors
                .iter()
                .filter(|mirror| region_of.get(mirror) != region_of.get(square))
                .filter_map(|mirror| self.0.get(mirror).zip(region(mirror)))
                .filter(|(_, home)| home.rows >= own.rows)
                .peekable();
            let has_home = homes.peek().is_some();
            let is_outnumbered =
                homes.any(|(there, home)| there.rows >= tally.rows && home.rows >= 2 * own.rows);
            let (cause, is_misplaced) = match () {
                () if own.zeros == own.rows => ("have a 0 that may stand for no value", others > 0),
                () if has_home => (
                    "would be among the country's other masts with another sign, or in the other order",
                    is_outnumbered,
                ),
                () if own.rows <= FEW.min(others) => {
                    ("are far from the country's other masts", false)
                }
                () => return None,
            };
            Some(Stray {
                square: *square,
                rows: tally.rows,
                first: tally.first,
                cause,
                is_misplaced,
            })
        };
        let mut strays: Vec<_> = self.0.iter().filter_map(stray).collect();
        strays.sort_by_key(|stray| (stray.first.sheet, stray.first.line));
        strays
    }

    /// Each square's place among the regions, and those.
    fn regions(&self) -> (HashMap<Square, usize>, Vec<Region>) {
        let (mut region_of, mut regions) = (HashMap::new(), Vec::new());
        for start in self.0.keys() {
            let (mut region, mut waiting) = (Region::default(), vec![*start]);
            while let Some(square) = waiting.pop() {
                if let Some(tally) =
                    self.0.get(&square).filter(|_| !region_of.contains_key(&square))
                {
                    region_of.insert(square, regions.len());
                    region.rows += tally.rows;
                    region.zeros += tally.zeros;
                    waiting.extend(square.neighbours());
                }
            }
            regions.extend((region.rows > 0).then_some(region));
        }
        (region_of, regions)
    }
}
