//! The ratios of a report as a bar chart in SVG, on a logarithmic scale, each with its target.

use std::fmt::Write;

use crate::report::Comparison;

const LABELS_WIDTH: f64 = 400.0;
const OCTAVE_WIDTH: f64 = 56.0;
const ROW_HEIGHT: usize = 20;

/// The powers of two at the scale's ends. A bar that would be longer is cut off, and still has its figure.
const OCTAVES: std::ops::RangeInclusive<i32> = -3..=4;

fn x_of(ratio: f64) -> f64 {
    let (least, most) = (f64::from(*OCTAVES.start()), f64::from(*OCTAVES.end()));
    LABELS_WIDTH + (ratio.log2().clamp(least, most) - least) * OCTAVE_WIDTH
}

pub fn draw(comparisons: &[&Comparison]) -> Result<String, std::fmt::Error> {
    let (width, height, level) =
        (x_of(f64::INFINITY) + 60.0, (comparisons.len() + 3) * ROW_HEIGHT, x_of(1.0));
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{height}' font-family='sans-serif' font-size='12'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n\
         <text x='8' y='16'>How many times as good. A black mark is the target; a red bar misses it.</text>\n"
    );
    for ratio in OCTAVES.map(|octave| 2_f64.powi(octave)) {
        let x = x_of(ratio);
        writeln!(
            svg,
            "<path d='M{x} 38V{height}' stroke='#ddd'/><text x='{x}' y='34' text-anchor='middle'>{ratio}x</text>"
        )?;
    }
    for (row, comparison) in comparisons.iter().enumerate() {
        let (y, ratio, x) = ((row + 2) * ROW_HEIGHT + 4, comparison.ratio, x_of(comparison.ratio));
        let label = comparison.title().replace('&', "&amp;").replace('<', "&lt;");
        let colour =
            comparison.target.map_or("#8895a7", |target| if ratio >= target { "#2a7ab0" } else { "#c8452f" });
        writeln!(svg, "<text x='{}' y='{}' text-anchor='end'>{label}</text>", LABELS_WIDTH - 8.0, y + 11)?;
        writeln!(
            svg,
            "<rect x='{:.1}' y='{y}' width='{:.1}' height='14' fill='{colour}'/>",
            x.min(level),
            (x - level).abs()
        )?;
        let mark = comparison.target.map(x_of);
        mark.iter().try_for_each(|mark| {
            writeln!(svg, "<path d='M{mark:.1} {}v18' stroke='#000' stroke-width='2'/>", y - 2)
        })?;
        writeln!(
            svg,
            "<text x='{:.1}' y='{}'>{ratio:.2}</text>",
            x.max(level).max(mark.unwrap_or(0.0)) + 5.0,
            y + 11
        )?;
    }
    Ok(svg + "</svg>\n")
}
