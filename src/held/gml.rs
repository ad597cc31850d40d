//! Reads the shapes of RFC 5491, and RFC 4119's point. A damaged one keeps every size that it states.

use super::ordinates::{self, Rings, Vertex};
use crate::{
    call::Measure,
    geo::{CELL_REACH, Coord, MAX_RADIUS, Shape, circles_the_earth},
    xml::{Element, decimal, degrees_in, excerpt, length, metres_in},
};

const NAMES: [&str; 8] =
    ["Point", "Circle", "Ellipse", "ArcBand", "Polygon", "Sphere", "Ellipsoid", "Prism"];
const MAX_SHAPES: usize = 8;
const MAX_CORNERS: usize = 1000;
/// No caller is farther above or below the ellipsoid, in metres.
const MAX_HEIGHT: f64 = 100_000.0;

pub struct Geodetic {
    pub shape: Shape,
    pub altitude: Option<Measure>,
    /// Each way in which it is not the shape that was meant.
    pub damage: Vec<String>,
}

/// The first readable area in `parent`, or else the first point, since an area says more.
pub fn within(parent: &Element, warnings: &mut Vec<String>) -> Option<Geodetic> {
    let mut elements = Vec::new();
    gather(parent, &mut elements);
    let read = |element| {
        shape(element)
            .map_err(|cause| warnings.push(format!("{cause}; the shape is left out")))
            .ok()
    };
    let (areas, points): (Vec<_>, Vec<_>) = elements
        .into_iter()
        .take(MAX_SHAPES)
        .filter_map(read)
        .partition(|read| read.shape.kind().is_area());
    // A flat area has no room for a height, so a point beside it may carry that.
    let height = points.iter().find_map(|point| point.altitude);
    let best = areas.into_iter().chain(points).next()?;
    Some(Geodetic { altitude: best.altitude.or(height), ..best })
}

/// Not the shapes within shapes, nor a landmark (RFC 7035) that follows the caller's own shape.
fn gather<'a>(parent: &'a Element, shapes: &mut Vec<&'a Element>) {
    for child in parent.all_children() {
        if NAMES.iter().any(|name| child.is(name)) {
            shapes.push(child);
        } else if shapes.is_empty() || !child.is("relative-location") {
            gather(child, shapes);
        }
    }
}

fn shape(element: &Element) -> Result<Geodetic, String> {
    let (mut reader, height) = (Sizes { element, damage: Vec::new() }, |height: Option<f64>| {
        height.filter(|metres| metres.abs() <= MAX_HEIGHT)
    });
    if element.is("Polygon") || element.is("Prism") {
        let Rings { outer, holes, height: base, damage } = ordinates::rings(element, MAX_CORNERS)?;
        let shape = Shape::Polygon { outer, holes };
        reader.damage = damage;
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
    let Vertex { place: centre, height: level } = ordinates::centre(element)?;
    let shape = reader.round(centre);
    let vertical = reader
        .length("verticalAxis")
        .or_else(|| element.is("Sphere").then(|| shape.uncertainty()).flatten());
    let altitude = height(level)
        .map(|value| Measure { value, uncertainty: vertical.filter(|metres| *metres > 0.0) });
    Ok(Geodetic { shape, altitude, damage: reader.damage })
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
        if self.element.is("ArcBand") || (inner.is_some() && largest.is_none()) {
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
        self.measure(name, |text, uom| length(text, uom.map_or(Some(1.0), metres_in)))
    }

    fn degrees(&mut self, name: &str) -> Option<f64> {
        let degrees = self
            .measure(name, |text, uom| Some(decimal(text)? * uom.map_or(Some(1.0), degrees_in)?))?;
        (degrees.abs() < 361.0).then(|| degrees.clamp(-360.0, 360.0))
    }

    /// `read` takes the element's text and its unit.
    fn measure(&mut self, name: &str, read: fn(&str, Option<&str>) -> Option<f64>) -> Option<f64> {
        let element = self.element.find(name)?;
        let number = read(element.text(), element.attribute("uom"));
        self.damage.extend(
            number
                .is_none()
                .then(|| format!("{name} '{}' or its unit is unreadable", excerpt(element.text()))),
        );
        number
    }
}
