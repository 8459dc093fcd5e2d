//! Error against size, as an SVG chart.

use std::fmt;

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 480.0;
const LEFT: f64 = 84.0;
const RIGHT: f64 = WIDTH - 32.0;
const TOP: f64 = 76.0;
const BOTTOM: f64 = HEIGHT - 56.0;
/// Errors below ten to minus this are as good as none, and would squeeze the others together.
const MAX_DECADES: f64 = 16.0;
/// Colour, dashes and radius of each series. Later ones are smaller, so that none hides another.
const STYLES: [(&str, &str, f64); 3] =
    [("#0072b2", "none", 6.5), ("#e69f00", "6 4", 4.5), ("#222222", "2 3", 2.5)];

pub struct Series {
    pub name: &'static str,
    /// States and error, by ascending states.
    pub points: Vec<(usize, f64)>,
}

/// Draws up to three series over a logarithmic error axis.
pub struct Plot {
    series: Vec<Series>,
    /// The axes' ticks are this far apart, and there are this many gaps between them.
    states: (f64, u32),
    decades: (f64, u32),
}

impl Plot {
    pub fn new(mut series: Vec<Series>) -> Self {
        series.retain(|series| !series.points.is_empty());
        let points = || series.iter().flat_map(|series| &series.points);
        let most_states = points().map(|&(states, _)| states).max().unwrap_or(0);
        let least = points().map(|&(_, error)| error).filter(|&e| e > 0.0).fold(1.0, f64::min);
        // One decade more sets the least error apart from none.
        let decades = (1.0 - least.log10()).ceil().min(MAX_DECADES);
        Self { states: ticks(most_states as f64), decades: ticks(decades), series }
    }

    fn x(&self, states: f64) -> f64 {
        let (gap, count) = self.states;
        LEFT + (RIGHT - LEFT) * states / (gap * f64::from(count))
    }

    fn y(&self, error: f64) -> f64 {
        let (gap, count) = self.decades;
        TOP + (BOTTOM - TOP) * (-error.log10() / (gap * f64::from(count))).clamp(0.0, 1.0)
    }

    fn axes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for tick in 0..=self.states.1 {
            let states = self.states.0 * f64::from(tick);
            let x = self.x(states);
            writeln!(f, r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#ddd"/>"##)?;
            text(f, (x, BOTTOM + 24.0), r#"text-anchor="middle""#, &states.to_string())?;
        }
        for tick in 0..=self.decades.1 {
            let decade = self.decades.0 * f64::from(tick);
            let y = self.y(0.1_f64.powf(decade));
            let label = match tick {
                0 => "1".into(),
                _ if tick == self.decades.1 => format!("≤ 1e-{decade}"),
                _ => format!("1e-{decade}"),
            };
            writeln!(f, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#ddd"/>"##)?;
            text(f, (LEFT - 10.0, y + 4.0), r#"text-anchor="end""#, &label)?;
        }
        let (across, down) = (LEFT.midpoint(RIGHT), TOP.midpoint(BOTTOM));
        text(f, (across, HEIGHT - 12.0), r#"text-anchor="middle""#, "states after reduction")?;
        let turned = r#"text-anchor="middle" transform="rotate(-90)""#;
        text(f, (-down, 22.0), turned, "share of payloads misjudged")
    }
}

impl fmt::Display for Plot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>"#
        )?;
        text(f, (LEFT, 28.0), r#"font-size="17""#, "Error of the reduced automaton, by its size")?;
        self.axes(f)?;
        for (index, (series, (colour, dashes, radius))) in
            self.series.iter().zip(STYLES).enumerate()
        {
            let stroke =
                format!(r#"stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}""#);
            let dot = |x: f64, y: f64| {
                format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="{colour}""#)
            };
            let place = |&(states, error): &(usize, f64)| (self.x(states as f64), self.y(error));
            let corners = series.points.iter().map(place).map(|(x, y)| format!("{x:.1},{y:.1}"));
            let line = corners.collect::<Vec<_>>().join(" ");
            writeln!(f, r#"<polyline points="{line}" fill="none" {stroke}/>"#)?;
            for point @ (states, error) in &series.points {
                let ((x, y), name) = (place(point), series.name);
                writeln!(
                    f,
                    "{}><title>{states} states, {name}: {error:.2e}</title></circle>",
                    dot(x, y)
                )?;
            }
            let key = LEFT + 170.0 * index as f64;
            writeln!(f, r#"<path d="M{key} 52h36" {stroke}/>{}/>"#, dot(key + 18.0, 52.0))?;
            text(f, (key + 44.0, 56.0), "", series.name)?;
        }
        writeln!(f, "</svg>")
    }
}

fn text(f: &mut fmt::Formatter<'_>, (x, y): (f64, f64), style: &str, words: &str) -> fmt::Result {
    writeln!(f, r#"<text x="{x:.1}" y="{y:.1}" {style}>{words}</text>"#)
}

/// A round gap between ticks, and how many of at most 8 such gaps cover `range`.
fn ticks(range: f64) -> (f64, u32) {
    let round = (0..20).flat_map(|power| [1.0, 2.0, 5.0].map(|gap| gap * 10_f64.powi(power)));
    let gap = round.into_iter().find(|gap| 8.0 * gap >= range).unwrap_or(range);
    (gap, ((range / gap).ceil() as u32).max(1))
}
