//! What the map of a call shows.

use std::collections::BTreeMap;

use super::projection::{HEIGHT, Tile, View, WIDTH};
use crate::{
    audit::history::History,
    call::Time,
    config::Config,
    describe,
    geo::{Coord, Shape},
};

/// The latest positions that are drawn.
const MAX_MARKS: usize = 200;
const MAX_AREAS: usize = 40;
/// The room that a position's number takes.
const HEAD: f64 = 20.0;
/// A sector frames the view too, unless that would make the positions this many times smaller.
const MOST_SHRINKING: f64 = 12.0;

pub struct Map {
    pub marks: Vec<Mark>,
    pub sectors: Vec<Sector>,
    pub track: Option<String>,
    pub grounds: Vec<Ground>,
    /// Meridians and parallels, each with its x or y and its label.
    pub meridians: Vec<(f64, String)>,
    pub parallels: Vec<(f64, String)>,
    pub tiles: Vec<Tile>,
    pub attribution: String,
    pub scale_length: f64,
    pub scale_label: String,
}

pub struct Mark {
    pub at: (f64, f64),
    /// Where its number stands, clear of the others.
    pub head: (f64, f64),
    /// An SVG path.
    pub outline: String,
    pub number: usize,
    pub title: String,
    /// A PSAP received this position.
    pub was_told: bool,
    pub is_from_handset: bool,
}

pub struct Sector {
    /// Where it is in the picture.
    pub mast: Option<(f64, f64)>,
    pub outline: String,
    pub name: String,
}

/// As much of a PSAP's area as is in the picture.
pub struct Ground {
    pub outline: String,
    pub name: String,
    pub label: (f64, f64),
    pub is_own: bool,
}

fn is_in_sight((x, y): (f64, f64)) -> bool {
    (0.0..=WIDTH).contains(&x) && (0.0..=HEIGHT).contains(&y)
}

fn distance(a: (f64, f64), b: (f64, f64)) -> f64 {
    (a.0 - b.0).hypot(a.1 - b.1)
}

/// The nearest free spot above or round a position.
fn head_for(at: (f64, f64), taken: &[Mark]) -> (f64, f64) {
    let spots = (1..=8).flat_map(|ring| {
        (0..6 * ring).map(move |step| {
            (f64::from(ring) * (HEAD + 1.0), f64::from(step) / f64::from(6 * ring))
        })
    });
    let mut spots = spots.map(|(reach, turn)| {
        let (sin, cos) = (turn * std::f64::consts::TAU).sin_cos();
        ((at.0 + reach * sin).round(), (at.1 - reach * cos).round())
    });
    spots
        .find(|spot| {
            is_in_sight(*spot) && taken.iter().all(|mark| distance(mark.head, *spot) >= HEAD)
        })
        .unwrap_or(at)
}

/// The areas that can be seen, as they were when the call began. Each name stands as near the middle of
/// its part of the picture as the marks allow.
fn grounds(
    view: &View,
    config: &Config,
    (own, time): (Option<&str>, Time),
    marks: &[Mark],
) -> Vec<Ground> {
    let mut spots = BTreeMap::<&str, Vec<(f64, f64)>>::new();
    for spot in (2..=22).flat_map(|column| {
        (2..=12).map(move |row| (f64::from(column) * WIDTH / 24.0, f64::from(row) * HEIGHT / 14.0))
    }) {
        let Coord { lat, lon } = view.coord_at(spot);
        let place = Coord { lat, lon: (lon + 180.0).rem_euclid(360.0) - 180.0 };
        config
            .jurisdiction
            .at(place, time)
            .for_each(|territory| spots.entry(&territory.psap).or_default().push(spot));
    }
    let ground = |(psap, spots): (&str, Vec<(f64, f64)>)| {
        let middle = spots.iter().fold((0.0, 0.0), |(x, y), spot| {
            (x + spot.0 / spots.len() as f64, y + spot.1 / spots.len() as f64)
        });
        let covers = |spot: (f64, f64), mark: &Mark| {
            (mark.head.0 - spot.0).abs() < 110.0 && (mark.head.1 - spot.1).abs() < 45.0
        };
        let cost = |spot: &(f64, f64)| {
            (marks.iter().any(|mark| covers(*spot, mark)), distance(*spot, middle) as u32)
        };
        let areas = config.jurisdiction.areas(psap).iter().filter(|area| area.counts_at(time));
        Ground {
            outline: areas.flat_map(|area| area.rings()).map(|ring| view.boundary(&ring)).collect(),
            name: config.psap_name(psap).into(),
            label: spots
                .iter()
                .copied()
                .min_by_key(cost)
                .map_or(middle, |(x, y)| (x.round(), y.round())),
            is_own: own == Some(psap),
        }
    };
    spots.into_iter().take(MAX_AREAS).map(ground).collect()
}

impl Map {
    /// `None` where there is nothing to draw.
    pub fn of(history: &History, config: &Config) -> Option<Self> {
        let numbered = history
            .positions
            .iter()
            .enumerate()
            .skip(history.positions.len().saturating_sub(MAX_MARKS));
        // A forged position on another continent would shrink all the true ones to a dot.
        let shapes: Vec<_> = numbered
            .filter(|(_, fix)| !history.withholds(fix))
            .filter_map(|(index, fix)| {
                Some((index + 1, &fix.position, fix.position.shape.as_ref()?))
            })
            .collect();
        let sites = &config.cell_sites;
        let cells = history
            .cells
            .iter()
            .filter_map(|seen| Some((seen.value.to_string(), sites.coverage(&seen.value)?)));
        let esrds = history
            .esrds
            .iter()
            .filter_map(|seen| Some((format!("ESRD {}", seen.value), sites.sector(&seen.value)?)));
        let mut sectors: Vec<(String, (Coord, Shape))> = Vec::new();
        for (name, site) in cells.chain(esrds) {
            if sectors.iter().all(|(_, known)| *known != site) {
                sectors.push((name, site));
            }
        }
        let positions: Vec<_> = shapes.iter().flat_map(|(.., shape)| shape.outline()).collect();
        let everything: Vec<_> = sectors
            .iter()
            .flat_map(|(_, (_, coverage))| coverage.outline())
            .chain(positions.clone())
            .collect();
        let wide = View::round(&everything)?;
        let view = View::round(&positions)
            .filter(|close| wide.metres_across() > MOST_SHRINKING * close.metres_across())
            .unwrap_or(wide);

        let (disclosed, mut marks) = (history.disclosed(), Vec::new());
        for &(number, position, shape) in &shapes {
            let (at, was_told) =
                (view.locate(shape.middle()), disclosed.contains(&position.fingerprint()));
            let (head, title) = (head_for(at, &marks), describe::position(position));
            marks.push(Mark {
                at,
                head,
                outline: view.outline(shape),
                number,
                title,
                was_told,
                is_from_handset: position.is_from_handset(),
            });
        }
        let is_seen = |(_, (_, coverage)): &(String, (Coord, Shape))| {
            let (middle, reach) = coverage.enclosing_circle();
            middle.distance(view.coord_at((WIDTH / 2.0, HEIGHT / 2.0)))
                < reach + view.metres_across() / 2.0
        };
        let sector = |(name, (mast, coverage))| Sector {
            mast: Some(view.locate(mast)).filter(|at| is_in_sight(*at)),
            outline: view.outline(&coverage),
            name,
        };
        let middles: Vec<_> = shapes.iter().map(|(.., shape)| shape.middle()).collect();
        let ((scale_length, scale_metres), [meridians, parallels], tiles) =
            (view.scale(), view.graticule(), config.console.tiles.as_ref());
        Some(Self {
            sectors: sectors.into_iter().filter(is_seen).map(sector).collect(),
            track: marks
                .windows(2)
                .any(|pair| pair[0].at != pair[1].at)
                .then(|| view.path(&middles, "")),
            grounds: grounds(
                &view,
                config,
                (history.call.psap.as_deref(), history.call.started_at),
                &marks,
            ),
            marks,
            meridians,
            parallels,
            tiles: tiles.map(|tiles| view.tiles(tiles)).unwrap_or_default(),
            attribution: tiles.map(|tiles| tiles.attribution.clone()).unwrap_or_default(),
            scale_length,
            scale_label: describe::metres(scale_metres),
        })
    }

    /// A sentence for each kind of thing that is drawn.
    pub fn caption(&self) -> String {
        let any_mark = |was_told| self.marks.iter().any(|mark| mark.was_told == was_told);
        let any_ground = |is_own| self.grounds.iter().any(|ground| ground.is_own == is_own);
        let sentences = [
            (
                !self.marks.is_empty(),
                "Each number marks a position, inside the area that it claims.",
            ),
            (any_mark(true), "Solid: a PSAP received it."),
            (any_mark(false), "Dashed: no PSAP received it."),
            (
                self.marks.iter().any(|mark| mark.is_from_handset),
                "A square marks one that the handset gave.",
            ),
            (self.track.is_some(), "The line joins them in order."),
            (!self.sectors.is_empty(), "Dotted: the reach of a sector that served the call."),
            (self.sectors.iter().any(|sector| sector.mast.is_some()), "A triangle is its mast."),
            (any_ground(true), "The tinted ground is the area of the call's PSAP."),
            (any_ground(false), "Other PSAPs' areas are named."),
        ];
        sentences
            .iter()
            .filter(|(is_drawn, _)| *is_drawn)
            .map(|(_, sentence)| *sentence)
            .collect::<Vec<_>>()
            .join(" ")
    }
}
