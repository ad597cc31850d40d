//! Places and shapes in a picture, by Web Mercator, the projection of map tiles.

use std::{f64::consts::PI, fmt::Write};

use crate::{
    config::Tiles,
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

pub struct Tile {
    pub url: String,
    pub x: f64,
    pub y: f64,
    pub size: f64,
}

/// Maps the unit square of the whole world to the picture.
pub struct View {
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
    pub fn round(points: &[Coord]) -> Option<Self> {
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

    pub fn locate(&self, point: Coord) -> (f64, f64) {
        self.place(mercator(point, self.anchor))
    }

    /// The place at a point of the picture. Its longitude may run past 180°.
    pub fn coord_at(&self, (x, y): (f64, f64)) -> Coord {
        let (x, y) = (
            self.middle.0 + (x - WIDTH / 2.0) / self.world,
            self.middle.1 + (y - HEIGHT / 2.0) / self.world,
        );
        Coord { lat: (PI * (1.0 - 2.0 * y)).sinh().atan().to_degrees(), lon: (x - 0.5) * 360.0 }
    }

    /// A few meridians and parallels at round degrees: each one's x or y, and its label.
    pub fn graticule(&self) -> [Vec<(f64, String)>; 2] {
        let [south_west, north_east] =
            [(0.0, HEIGHT), (WIDTH, 0.0)].map(|corner| self.coord_at(corner));
        let lines = |low: f64, high: f64, place: &dyn Fn(f64) -> (f64, f64)| {
            let step = round_down((high - low) / 2.5);
            let places = (-step.log10().floor()).max(0.0) as usize;
            let degrees = ((low / step).ceil() as i64..=(high / step).floor() as i64)
                .map(|count| place(count as f64 * step));
            degrees.map(|(at, degrees)| (at, format!("{degrees:.places$}°"))).collect()
        };
        [
            lines(south_west.lon, north_east.lon, &|lon| {
                (
                    self.locate(Coord { lon, ..self.anchor }).0,
                    (lon + 180.0).rem_euclid(360.0) - 180.0,
                )
            }),
            lines(south_west.lat, north_east.lat, &|lat| {
                (self.locate(Coord { lat, ..self.anchor }).1, lat)
            }),
        ]
    }

    pub fn path(&self, points: &[Coord], end: &str) -> String {
        let mut path = String::new();
        for (index, point) in points.iter().enumerate() {
            let (x, y) = self.place(mercator(*point, self.anchor));
            let _ = write!(path, "{}{x} {y}", if index == 0 { 'M' } else { 'L' });
        }
        path + end
    }

    pub fn outline(&self, shape: &Shape) -> String {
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
    pub fn boundary(&self, ring: &[Coord]) -> String {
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

    pub fn tiles(&self, Tiles { template, .. }: &Tiles) -> Vec<Tile> {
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

    pub fn metres_across(&self) -> f64 {
        EQUATOR * self.coord_at((0.0, HEIGHT / 2.0)).lat.to_radians().cos() / self.world * WIDTH
    }

    /// A round length of about a fifth of the picture: its width there, and its metres.
    pub fn scale(&self) -> (f64, f64) {
        let metres_per_unit = self.metres_across() / WIDTH;
        let metres = round_down(metres_per_unit * WIDTH / 4.0);
        ((metres / metres_per_unit).round(), metres)
    }
}

/// To 1, 2 or 5 times a power of ten.
fn round_down(value: f64) -> f64 {
    let power = 10f64.powf(value.log10().floor());
    [5.0, 2.0].into_iter().map(|digit| digit * power).find(|round| *round <= value).unwrap_or(power)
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
