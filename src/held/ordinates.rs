//! Reads GML's coordinates: a centre, or a polygon's rings.

use crate::{
    geo::{Coord, Crs},
    xml::{Element, decimal, epsg_code, excerpt},
};

pub struct Vertex {
    pub place: Coord,
    pub height: Option<f64>,
}

/// A polygon. Each ring is closed.
pub struct Rings {
    pub outer: Vec<Coord>,
    pub holes: Vec<Vec<Coord>>,
    /// That of its first corner.
    pub height: Option<f64>,
    /// Says so if a hole was left out.
    pub damage: Vec<String>,
}

pub fn centre(shape: &Element) -> Result<Vertex, String> {
    let pos =
        shape.find("pos").or_else(|| shape.find("coordinates")).ok_or("the shape has no pos")?;
    System::of(shape)?.vertex(&numbers(pos.text())?)
}

pub fn rings(polygon: &Element, most_corners: usize) -> Result<Rings, String> {
    let sides = |names: [&'static str; 2]| {
        polygon.descendants().filter(move |side| names.iter().any(|name| side.is(name)))
    };
    let holes = || sides(["interior", "innerBoundaryIs"]);
    let exterior = match sides(["exterior", "outerBoundaryIs"]).collect::<Vec<_>>()[..] {
        [exterior] => exterior,
        [] if holes().next().is_none() && sides(["LinearRing", "LineString"]).count() <= 1 => {
            polygon
        }
        _ => return Err("a polygon needs one exterior".into()),
    };
    let (system, mut height, mut count) = (System::of(polygon)?, None, 0);
    let mut ring = |side: &Element| {
        let corners = system.corners(side)?;
        height = height.or(corners.iter().find_map(|corner| corner.height));
        let mut ring: Vec<_> = corners.iter().map(|corner| corner.place).collect();
        ring.dedup();
        ring.extend(ring.first().copied().filter(|first| ring.last() != Some(first)));
        count += ring.len();
        if ring.len() < 4 || count > most_corners + 1 {
            return Err(format!("a polygon needs from 3 to {most_corners} corners"));
        }
        Ok(ring)
    };
    let (outer, mut damage) = (ring(exterior)?, Vec::new());
    let mut note = |cause: String| {
        let warning = format!("{cause}; a hole is left out");
        damage.extend(damage.is_empty().then_some(warning));
    };
    let holes = holes().filter_map(|hole| ring(hole).map_err(&mut note).ok()).collect();
    Ok(Rings { outer, holes, height, damage })
}

/// What a shape's ordinates mean.
struct System {
    /// Where it is not WGS84.
    datum: Option<Crs>,
    is_longitude_first: bool,
    /// The ordinates of each position in a `posList`.
    dimension: usize,
}

impl System {
    fn of(shape: &Element) -> Result<Self, String> {
        let is_solid = |element: &Element| {
            element.is("Prism")
                || element.attribute("srsDimension") == Some("3")
                || element.attribute("srsName").and_then(epsg_code) == Some(4979)
        };
        let dimension = if shape.descendants().any(is_solid) { 3 } else { 2 };
        let wgs84 = Self { datum: None, is_longitude_first: false, dimension };
        let Some(name) = shape.descendants().find_map(|element| element.attribute("srsName"))
        else {
            return Ok(wgs84);
        };
        if name.to_ascii_uppercase().replace(':', "").ends_with("CRS84") {
            return Ok(Self { is_longitude_first: true, ..wgs84 });
        }
        let code = epsg_code(name);
        if code.is_some_and(Crs::is_wgs84) {
            return Ok(wgs84);
        }
        let datum = code.and_then(Crs::from_epsg).filter(Crs::is_geographic).ok_or_else(|| {
            format!("srsName '{}' is no known system of latitude and longitude", excerpt(name))
        })?;
        Ok(Self { datum: Some(datum), ..wgs84 })
    }

    fn corners(&self, side: &Element) -> Result<Vec<Vertex>, String> {
        let mut corners = Vec::new();
        for list in side.descendants() {
            let (numbers, size) = match () {
                () if list.is("pos") => (numbers(list.text())?, None),
                () if list.is("posList") => (numbers(list.text())?, Some(self.dimension)),
                () if list.is("coordinates") => {
                    let text = with_usual_marks(list);
                    (numbers(&text.replace(',', " "))?, tuple_size(&text).or(Some(self.dimension)))
                }
                () => continue,
            };
            let size = size.unwrap_or(numbers.len().max(1));
            if !numbers.len().is_multiple_of(size) {
                return Err(format!("a {} does not divide into positions", list.name));
            }
            for ordinates in numbers.chunks(size) {
                corners.push(self.vertex(ordinates)?);
            }
        }
        Ok(corners)
    }

    fn vertex(&self, ordinates: &[f64]) -> Result<Vertex, String> {
        let (&[first, second] | &[first, second, _]) = ordinates else {
            return Err("a pos needs two or three numbers".into());
        };
        let (lat, lon) = if self.is_longitude_first { (second, first) } else { (first, second) };
        let place = Coord::new(lat, lon)
            .filter(|_| (lat, lon) != (0.0, 0.0))
            .and_then(|place| {
                self.datum.as_ref().map_or(Some(place), |crs| crs.unproject(lon, lat))
            })
            .ok_or("a pos is at 0, 0 or off the earth")?;
        Ok(Vertex { place, height: ordinates.get(2).copied() })
    }
}

/// The text of a `coordinates`, whose attributes may name other marks than those of `1.5,2.5 3.5,4.5`.
fn with_usual_marks(list: &Element) -> String {
    let marks = [("decimal", '.'), ("cs", ','), ("ts", ' ')]
        .map(|(name, usual)| (list.attribute(name).and_then(|mark| mark.chars().next()), usual));
    let usual = |c| marks.iter().find(|(mark, _)| *mark == Some(c)).map_or(c, |(_, usual)| *usual);
    list.text().chars().map(usual).collect()
}

/// The ordinates in each tuple, where commas show that.
fn tuple_size(text: &str) -> Option<usize> {
    let tight = text.split(',').map(str::trim).collect::<Vec<_>>().join(",");
    let mut sizes = tight.split_whitespace().map(|tuple| tuple.split(',').count());
    sizes.next().filter(|first| (2..=3).contains(first) && sizes.all(|size| size == *first))
}

fn numbers(text: &str) -> Result<Vec<f64>, String> {
    // RFC 4119 writes a point as 37:46:30N 122:25:10W.
    let sexagesimal = |word: &str| {
        let digits = word.strip_suffix(['N', 'E', 'S', 'W'])?;
        let parts = digits
            .split(':')
            .zip([1.0, 60.0, 3600.0])
            .map(|(part, size)| Some(part.parse::<f64>().ok()? / size));
        Some(parts.sum::<Option<f64>>()? * if word.ends_with(['S', 'W']) { -1.0 } else { 1.0 })
    };
    // A comma separates only where it cannot be a decimal mark.
    let number = |word: &str| decimal(word).or_else(|| sexagesimal(word));
    let has_points = text.contains('.');
    let words = text
        .split(|c: char| c.is_whitespace() || (c == ',' && has_points))
        .filter(|word| !word.is_empty());
    words
        .map(|word| {
            number(word)
                .filter(|number: &f64| number.is_finite())
                .ok_or_else(|| format!("'{}' is no number", excerpt(word)))
        })
        .collect()
}
