//! Reads the shapes of RFC 5491, and RFC 4119's point. A damaged one keeps every size that it states.

use crate::{
    call::Measure,
    geo::{CELL_REACH, Coord, MAX_RADIUS, Shape, circles_the_earth},
    xml::{Element, decimal, excerpt, size},
};

const NAMES: [&str; 8] =
    ["Point", "Circle", "Ellipse", "ArcBand", "Polygon", "Sphere", "Ellipsoid", "Prism"];
const MAX_CORNERS: usize = 1000;
/// No caller is farther above or below the ellipsoid, in metres.
const MAX_HEIGHT: f64 = 100_000.0;

pub struct Geodetic {
    pub shape: Shape,
    pub altitude: Option<Measure>,
    /// Each way in which it is not the shape that was meant.
    pub damage: Vec<String>,
}

pub fn is_shape(element: &Element) -> bool {
    NAMES.iter().any(|name| element.is(name))
}

pub fn shape(element: &Element) -> Result<Geodetic, String> {
    let (mut reader, height) = (Sizes { element, damage: Vec::new() }, |height: Option<f64>| {
        height.filter(|metres| metres.abs() <= MAX_HEIGHT)
    });
    if element.is("Polygon") || element.is("Prism") {
        let (rings, base) = rings(element, MAX_CORNERS)?;
        let mut rings = rings.into_iter();
        let shape =
            Shape::Polygon { outer: rings.next().unwrap_or_default(), holes: rings.collect() };
        if circles_the_earth(&shape) || shape.uncertainty().is_none_or(|metres| metres > MAX_RADIUS)
        {
            return Err("the polygon is larger than any uncertainty".into());
        }
        let rise = element.is("Prism").then(|| reader.metres("height")).flatten();
        let middle = base.map(|base| base + rise.unwrap_or(0.0) / 2.0);
        let altitude = height(middle)
            .map(|value| Measure { value, uncertainty: rise.map(|rise| rise.abs() / 2.0) });
        return Ok(Geodetic { shape, altitude, damage: reader.damage });
    }
    let text = element
        .find("pos")
        .or_else(|| element.find("coordinates"))
        .ok_or("the shape has no pos")?
        .text();
    let (centre, level) = point(&numbers(text)?, is_longitude_first(element)?)?;
    let shape = reader.round(centre);
    let vertical = reader
        .length("verticalAxis")
        .or_else(|| element.is("Sphere").then(|| shape.uncertainty()).flatten());
    let altitude = height(level)
        .map(|value| Measure { value, uncertainty: vertical.filter(|metres| *metres > 0.0) });
    Ok(Geodetic { shape, altitude, damage: reader.damage })
}

/// A polygon's closed rings, the outer one first, and the height of its first corner.
pub fn rings(
    element: &Element,
    most_corners: usize,
) -> Result<(Vec<Vec<Coord>>, Option<f64>), String> {
    let is_swapped = is_longitude_first(element)?;
    let is_solid = |element: &Element| {
        element.attribute("srsDimension") == Some("3")
            || system(element).is_some_and(|name| name.ends_with("4979"))
    };
    let dimension = if element.is("Prism") || element.descendants().any(is_solid) { 3 } else { 2 };
    let sides = ["exterior", "interior"]
        .into_iter()
        .flat_map(|name| element.descendants().filter(move |side| side.is(name)));
    let (mut rings, mut height, mut count) = (Vec::new(), None, 0);
    for side in sides {
        let mut ring = Vec::new();
        for list in side.descendants().filter(|list| list.is("pos") || list.is("posList")) {
            let numbers = numbers(list.text())?;
            let size = if list.is("pos") { numbers.len().max(1) } else { dimension };
            if !numbers.len().is_multiple_of(size) {
                return Err("a posList does not divide into positions".into());
            }
            for ordinates in numbers.chunks(size) {
                let (corner, level) = point(ordinates, is_swapped)?;
                height = height.or(level);
                ring.push(corner);
            }
        }
        ring.dedup();
        ring.extend(ring.first().copied().filter(|first| ring.last() != Some(first)));
        count += ring.len();
        if ring.len() < 4 || count > most_corners + 1 {
            return Err(format!("a polygon needs from 3 to {most_corners} corners"));
        }
        rings.push(ring);
    }
    match element.descendants().filter(|side| side.is("exterior")).count() {
        1 => Ok((rings, height)),
        _ => Err("a polygon needs one exterior".into()),
    }
}

fn system(element: &Element) -> Option<&str> {
    element.attribute("srsName")
}

fn is_longitude_first(element: &Element) -> Result<bool, String> {
    match element.descendants().find_map(system) {
        Some(name) if name.ends_with("CRS84") => Ok(true),
        Some(name) if !name.ends_with("4326") && !name.ends_with("4979") => {
            Err(format!("srsName '{}' is not WGS84", excerpt(name)))
        }
        _ => Ok(false),
    }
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

fn point(ordinates: &[f64], is_longitude_first: bool) -> Result<(Coord, Option<f64>), String> {
    let (&[first, second] | &[first, second, _]) = ordinates else {
        return Err("a pos needs two or three numbers".into());
    };
    let place =
        if is_longitude_first { Coord::new(second, first) } else { Coord::new(first, second) };
    let place = place
        .filter(|_| (first, second) != (0.0, 0.0))
        .ok_or("a pos is at 0, 0 or off the earth")?;
    Ok((place, ordinates.get(2).copied()))
}

struct Sizes<'a> {
    element: &'a Element,
    damage: Vec<String>,
}

impl Sizes<'_> {
    /// The lengths that it has decide what it becomes, whatever its name.
    fn round(&mut self, centre: Coord) -> Shape {
        let [radius, major, minor, inner, outer] =
            ["radius", "semiMajorAxis", "semiMinorAxis", "innerRadius", "outerRadius"]
                .map(|name| self.length(name));
        let largest = [radius, major, minor, outer].into_iter().flatten().reduce(f64::max);
        if self.element.is("ArcBand") {
            return self.band(centre, inner, largest);
        }
        match (major.zip(minor).zip(self.degrees("orientation")), largest) {
            (Some(((a, b), angle)), _) => {
                let angle = (angle + if b > a { 90.0 } else { 0.0 }).rem_euclid(360.0);
                Shape::Ellipse { centre, semi_major: a.max(b), semi_minor: a.min(b), angle }
            }
            (None, Some(largest)) => {
                self.damage.extend(
                    (radius != Some(largest)).then(|| "the shape is widened to a circle".into()),
                );
                Shape::Circle { centre, radius: largest }
            }
            (None, None) => {
                self.damage.extend(
                    (!self.element.is("Point"))
                        .then(|| "the shape has no size; its centre is kept as a point".into()),
                );
                Shape::Point { centre }
            }
        }
    }

    /// Its centre is a mast, so it never shrinks to that.
    fn band(&mut self, centre: Coord, inner: Option<f64>, outer: Option<f64>) -> Shape {
        let angles = self
            .degrees("startAngle")
            .zip(self.degrees("openingAngle").filter(|sweep| *sweep > 0.0));
        let radii = inner.zip(outer).filter(|(inner, outer)| inner <= outer && *outer > 0.0);
        self.damage.extend(
            (angles.is_none() || radii.is_none())
                .then(|| "the ArcBand is incomplete, and is widened".into()),
        );
        let widest =
            inner.unwrap_or(0.0) + outer.filter(|metres| *metres > 0.0).unwrap_or(CELL_REACH);
        let ((inner, outer), (start, sweep)) =
            (radii.unwrap_or((0.0, widest.min(MAX_RADIUS))), angles.unwrap_or((0.0, 360.0)));
        Shape::Arc { centre, inner, outer, start: start.rem_euclid(360.0), sweep }
    }

    fn length(&mut self, name: &str) -> Option<f64> {
        let metres = self.metres(name)?;
        self.damage.extend(
            (!(0.0..=MAX_RADIUS).contains(&metres)).then(|| format!("{name} is out of range")),
        );
        (metres >= 0.0).then_some(metres.abs().min(MAX_RADIUS))
    }

    fn metres(&mut self, name: &str) -> Option<f64> {
        self.measure(
            name,
            size,
            &[
                ("9001", 1.0),
                ("m", 1.0),
                ("9002", 0.3048),
                ("9003", 1200.0 / 3937.0),
                ("9036", 1000.0),
            ],
        )
    }

    fn degrees(&mut self, name: &str) -> Option<f64> {
        let degrees = self.measure(
            name,
            decimal,
            &[("9102", 1.0), ("deg", 1.0), ("9101", 1f64.to_degrees())],
        )?;
        (degrees.abs() < 361.0).then(|| degrees.clamp(-360.0, 360.0))
    }

    /// `units` are EPSG's codes, each with its size. The first is meant where none is stated.
    fn measure(
        &mut self,
        name: &str,
        read: fn(&str) -> Option<f64>,
        units: &[(&str, f64)],
    ) -> Option<f64> {
        let element = self.element.find(name)?;
        let code = element.attribute("uom").and_then(|uom| uom.rsplit([':', '#', '/']).next());
        let unit = units.iter().find(|(known, _)| code.is_none_or(|code| code == *known));
        let number = read(element.text())
            .zip(unit)
            .map(|(number, (_, size))| number * size)
            .filter(|number| number.is_finite());
        self.damage.extend(
            number
                .is_none()
                .then(|| format!("{name} '{}' or its unit is unreadable", excerpt(element.text()))),
        );
        number
    }
}
