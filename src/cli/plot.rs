//! The convergence history as an SVG chart.

use quick_xml::escape::escape;

const WIDTH: f64 = 720.0;
const HEIGHT: f64 = 440.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = WIDTH - 28.0;
const TOP: f64 = 60.0;
const BOTTOM: f64 = HEIGHT - 52.0;

/// Residuals on a logarithmic axis against iterations, under a heading and a subheading.
pub(super) fn svg(history: &[f64], rtol: f64, headings: [&str; 2]) -> String {
    let exponents =
        || history.iter().chain([&rtol]).map(|value| value.log10()).filter(|exponent| exponent.is_finite());
    let (lowest, highest) =
        (exponents().fold(-1.0, f64::min).floor(), exponents().fold(0.0, f64::max).ceil());
    let last = history.len().max(2) - 1;
    let x = |iteration: usize| LEFT + (RIGHT - LEFT) * iteration as f64 / last as f64;
    // An exact zero goes on the lower edge, and an overflow on the upper one.
    let y = |exponent: f64| {
        TOP + (BOTTOM - TOP) * (highest - highest.min(exponent).max(lowest)) / (highest - lowest)
    };

    let mut parts = vec![format!(r#"<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>"#)];
    let grid = r##"stroke="#e2e2e2""##;
    let step = tick_step((highest - lowest) as usize) as i32;
    for exponent in (lowest as i32..=highest as i32).filter(|exponent| exponent % step == 0) {
        let y = y(exponent.into());
        parts.push(line([LEFT, y, RIGHT, y], grid));
        parts.push(text((LEFT - 8.0, y + 4.0), r#"text-anchor="end""#, &format!("1e{exponent}")));
    }
    let centred = r#"text-anchor="middle""#;
    for iteration in (0..=last).step_by(tick_step(last)) {
        parts.push(line([x(iteration), TOP, x(iteration), BOTTOM], grid));
        parts.push(text((x(iteration), BOTTOM + 18.0), centred, &iteration.to_string()));
    }
    if rtol > 0.0 {
        let y = y(rtol.log10());
        parts.push(line([LEFT, y, RIGHT, y], r##"stroke="#b4432f" stroke-dasharray="6 4""##));
        parts.push(text((LEFT + 6.0, y - 6.0), r##"fill="#b4432f""##, "tolerance"));
    }
    let points: Vec<_> =
        history.iter().enumerate().map(|(iteration, value)| (x(iteration), y(value.log10()))).collect();
    let curve: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    parts.push(format!(
        r##"<polyline points="{}" fill="none" stroke="#1f5fa8" stroke-width="2"/>"##,
        curve.join(" ")
    ));
    parts.extend(
        points.last().map(|(x, y)| format!(r##"<circle cx="{x:.1}" cy="{y:.1}" r="4" fill="#1f5fa8"/>"##)),
    );
    parts.push(text((LEFT, 26.0), r#"font-size="16" font-weight="bold""#, headings[0]));
    parts.push(text((LEFT, 45.0), r##"fill="#555""##, headings[1]));
    parts.push(text(((LEFT + RIGHT) / 2.0, HEIGHT - 12.0), centred, "iteration"));
    let upright = format!(r#"{centred} transform="rotate(-90)""#);
    parts.push(text((-(TOP + BOTTOM) / 2.0, 20.0), &upright, "worst relative residual"));
    let frame = format!(r#"width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}""#);
    let font = r#"font-family="sans-serif" font-size="12""#;
    format!("<svg xmlns=\"http://www.w3.org/2000/svg\" {frame} {font}>\n{}\n</svg>\n", parts.join("\n"))
}

/// The least of 1, 2, 5, 10, ... that cuts `span` into ten steps or fewer.
fn tick_step(span: usize) -> usize {
    let mut steps = (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
    steps.find(|step| span <= 10 * step).unwrap_or(span)
}

fn line([x1, y1, x2, y2]: [f64; 4], style: &str) -> String {
    format!(r#"<line x1="{x1:.1}" y1="{y1:.1}" x2="{x2:.1}" y2="{y2:.1}" {style}/>"#)
}

fn text((x, y): (f64, f64), style: &str, content: &str) -> String {
    format!(
        r#"<text x="{x:.1}" y="{y:.1}" {style}>{}</text>"#,
        escape(content.replace(char::is_control, " "))
    )
}
