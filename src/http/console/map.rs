//! A call's positions drawn in Web Mercator, the projection of map tiles.

use std::{f64::consts::PI, fmt::Write};

use crate::{
    audit::history::History,
    config::{Config, Tiles},
    describe,
    geo::{Coord, Offset, Shape},
};

pub const WIDTH: f64 = 720.0;
pub const HEIGHT: f64 = 440.0;
const MARGIN: f64 = 36.0;
const TILE: f64 = 256.0;
const DEEPEST_ZOOM: f64 = 19.0;
const EQUATOR: f64 = 40_075_016.7;
/// The view is at least this many metres across, so that a bare point has a scale.
const LEAST_SPAN: f64 = 120.0;
/// The latest positions that are drawn.
const MAX_MARKS: usize = 200;

pub struct Map {
    pub marks: Vec<Mark>,
    pub cells: Vec<Mark>,
    pub track: String,
    /// The area of the call's PSAP.
    pub boundary: String,
    pub tiles: Vec<Tile>,
    pub attribution: String,
    pub scale_length: f64,
    pub scale_label: String,
}

pub struct Mark {
    pub x: f64,
    pub y: f64,
    /// An SVG path.
    pub outline: String,
    pub number: usize,
    pub title: String,
    /// A PSAP received this position.
    pub was_told: bool,
}

pub struct Tile {
    pub url: String,
    pub x: f64,
    pub y: f64,
    pub size: f64,
}

/// Maps the unit square of the whole world to the picture.
struct View {
    anchor: Coord,
    middle: (f64, f64),
    /// The world's width in the picture's units.
    world: f64,
}

fn mercator(point: Coord, anchor: Coord) -> (f64, f64) {
    let latitude = point.lat.clamp(-85.05, 85.05).to_radians();
    (point.lon_near(anchor) / 360.0 + 0.5, 0.5 - latitude.tan().asinh() / (2.0 * PI))
}

impl View {
    fn round(points: &[Coord]) -> Option<Self> {
        let anchor = *points.first()?;
        let least = [0.0, 90.0, 180.0, 270.0]
            .map(|bearing| anchor.moved(Offset::polar(bearing, LEAST_SPAN / 2.0)));
        let points = points.iter().chain(&least).map(|point| mercator(*point, anchor));
        let (west, north, east, south) = points
            .fold((f64::MAX, f64::MAX, f64::MIN, f64::MIN), |(w, n, e, s), (x, y)| {
                (w.min(x), n.min(y), e.max(x), s.max(y))
            });
        let world =
            ((WIDTH - 2.0 * MARGIN) / (east - west)).min((HEIGHT - 2.0 * MARGIN) / (south - north));
        Some(Self { anchor, middle: ((west + east) / 2.0, (north + south) / 2.0), world })
    }

    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let round = |value: f64| (value * 10.0).round() / 10.0;
        (
            round(WIDTH / 2.0 + (x - self.middle.0) * self.world),
            round(HEIGHT / 2.0 + (y - self.middle.1) * self.world),
        )
    }

    fn path(&self, points: &[Coord], end: &str) -> String {
        let mut path = String::new();
        for (index, point) in points.iter().enumerate() {
            let (x, y) = self.place(mercator(*point, self.anchor));
            let _ = write!(path, "{}{x} {y}", if index == 0 { 'M' } else { 'L' });
        }
        path + end
    }

    fn outline(&self, shape: &Shape) -> String {
        match shape {
            Shape::Line { points } => self.line(points),
            Shape::MultiLine { lines } => lines.iter().map(|line| self.line(line)).collect(),
            Shape::MultiPoint { points } => {
                points.iter().map(|point| self.path(&[*point], "m-3 0l3-3 3 3-3 3Z")).collect()
            }
            _ => shape.polygons().iter().flatten().map(|ring| self.path(ring, "Z")).collect(),
        }
    }

    /// A county has many thousand corners, nearly all of them out of sight. Those are drawn only
    /// where the ring passes from one side of the picture to another.
    fn boundary(&self, ring: &[Coord]) -> String {
        let side = |(x, y): (f64, f64)| [x < 0.0, x > WIDTH, y < 0.0, y > HEIGHT];
        let sides: Vec<_> =
            ring.iter().map(|point| side(self.place(mercator(*point, self.anchor)))).collect();
        let is_needed = |index: usize| {
            let mut near = sides.iter().take(index + 2).skip(index.saturating_sub(1));
            sides[index] == [false; 4] || near.any(|other| *other != sides[index])
        };
        let corners: Vec<_> =
            (0..ring.len()).filter(|index| is_needed(*index)).map(|index| ring[index]).collect();
        if corners.is_empty() { String::new() } else { self.path(&corners, "Z") }
    }

    /// There and back, so that it encloses nothing to fill.
    fn line(&self, points: &[Coord]) -> String {
        self.path(&points.iter().chain(points.iter().rev()).copied().collect::<Vec<_>>(), "")
    }

    fn mark(&self, at: Coord, shape: &Shape, title: String) -> Mark {
        let (x, y) = self.place(mercator(at, self.anchor));
        Mark { x, y, outline: self.outline(shape), number: 0, title, was_told: false }
    }

    fn tiles(&self, Tiles { template, .. }: &Tiles) -> Vec<Tile> {
        let zoom = (self.world / TILE).log2().round().clamp(0.0, DEEPEST_ZOOM);
        let count = zoom.exp2();
        let range = |middle: f64, length: f64| {
            let half = length / 2.0 / self.world;
            ((middle - half) * count).floor() as i64..=((middle + half) * count).floor() as i64
        };
        let rows = range(self.middle.1, HEIGHT).filter(|row| (0..count as i64).contains(row));
        let tiles = rows
            .flat_map(|row| range(self.middle.0, WIDTH).map(move |column| (column, row)))
            .map(|(column, row)| {
                let (x, y) = self.place((column as f64 / count, row as f64 / count));
                let url = template
                    .replace("{z}", &zoom.to_string())
                    .replace("{x}", &column.rem_euclid(count as i64).to_string())
                    .replace("{y}", &row.to_string());
                Tile { url, x, y, size: (self.world / count).ceil() }
            });
        tiles.collect()
    }

    /// A round length of about a fifth of the picture: its width there, and its metres.
    fn scale(&self) -> (f64, f64) {
        let latitude = (PI * (1.0 - 2.0 * self.middle.1)).sinh().atan();
        let metres_per_unit = EQUATOR * latitude.cos() / self.world;
        let longest = metres_per_unit * WIDTH / 4.0;
        let power = 10f64.powf(longest.log10().floor());
        let metres = [5.0, 2.0]
            .into_iter()
            .map(|digit| digit * power)
            .find(|metres| *metres <= longest)
            .unwrap_or(power);
        ((metres / metres_per_unit).round(), metres)
    }
}

impl Map {
    /// `None` where there is nothing to draw.
    pub fn of(history: &History, config: &Config) -> Option<Self> {
        let numbered = history
            .positions
            .iter()
            .enumerate()
            .skip(history.positions.len().saturating_sub(MAX_MARKS));
        let shapes: Vec<_> = numbered
            .filter_map(|(index, fix)| {
                Some((index + 1, &fix.position, fix.position.shape.as_ref()?))
            })
            .collect();
        let cells: Vec<_> = history
            .cells
            .iter()
            .filter_map(|seen| Some((&seen.value, config.cell_sites.coverage(&seen.value)?)))
            .collect();
        // A cell can be a hundred times the size of a position, so it frames the view only for want of one.
        let framed: Vec<_> = match shapes.is_empty() {
            true => cells.iter().flat_map(|(_, (_, coverage))| coverage.outline()).collect(),
            false => shapes.iter().flat_map(|(.., shape)| shape.outline()).collect(),
        };
        let view = View::round(&framed)?;
        let disclosed = history.disclosed();
        let marks = shapes.iter().map(|&(number, position, shape)| {
            let was_told = disclosed.contains(&position.fingerprint());
            Mark {
                number,
                was_told,
                ..view.mark(shape.middle(), shape, describe::position(position))
            }
        });
        let (scale_length, scale_metres) = view.scale();
        let tiles = config.console.tiles.as_ref();
        Some(Self {
            marks: marks.collect(),
            cells: cells
                .iter()
                .map(|(cell, (mast, coverage))| view.mark(*mast, coverage, cell.to_string()))
                .collect(),
            track: view
                .path(&shapes.iter().map(|(.., shape)| shape.middle()).collect::<Vec<_>>(), ""),
            boundary: history
                .call
                .psap
                .iter()
                .filter_map(|psap| config.jurisdiction.boundary(psap))
                .flat_map(|boundary| boundary.rings())
                .map(|ring| view.boundary(&ring))
                .collect(),
            tiles: tiles.map(|tiles| view.tiles(tiles)).unwrap_or_default(),
            attribution: tiles.map(|tiles| tiles.attribution.clone()).unwrap_or_default(),
            scale_length,
            scale_label: describe::metres(scale_metres),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_scale_bar_measures_the_picture_even_on_the_date_line() {
        for centre in [Coord { lat: 60.0, lon: 10.0 }, Coord { lat: -17.0, lon: 180.0 }] {
            let view = View::round(&Shape::Circle { centre, radius: 500.0 }.outline()).unwrap();
            let [west, east] = [270.0, 90.0].map(|bearing| {
                view.place(mercator(centre.moved(Offset::polar(bearing, 500.0)), view.anchor)).0
            });
            let (length, metres) = view.scale();
            assert!(
                west > 0.0
                    && east < WIDTH
                    && ((east - west) / length * metres / 1000.0 - 1.0).abs() < 0.02,
                "{west} {east} {length} {metres}"
            );
        }
    }
}
