//! Draws `docs/diagrams` from real runs on a virtual clock, and fails if a file is stale.
//!
//! `UPDATE_DIAGRAMS=1 cargo test --test diagrams` rewrites them.

mod common;

use common::case::{Case, Kind, Op, Output};
use common::{ms, sim};
use std::fmt::Write;
use streampace::Edges::{Both, Leading, Trailing};
use streampace::{ManualClock, Missed, Pace};

/// A label, and what to draw at each time.
type Row = (String, Vec<(u64, String)>);

const WIDTH: f64 = 860.0;
const LEFT: f64 = 215.0;
const RIGHT: f64 = 30.0;
const ROW: f64 = 50.0;
const COLOURS: [&str; 5] = ["#57606a", "#0b62c4", "#1a7f37", "#a04a00", "#8040c8"];

fn letters(ids: &[usize]) -> String {
    ids.iter().map(|id| char::from(b'a' + *id as u8)).collect()
}

/// The input, and each operator's output for it.
fn rows(arrivals: &[u64], end: u64, operators: &[(&str, Op)]) -> Vec<Row> {
    let input = arrivals.iter().enumerate().map(|(id, at)| (*at, letters(&[id])));
    let output = |(label, op): &(&str, Op)| {
        let mark = |(at, output)| {
            if let Output::Items(ids) = output { Some((at, letters(&ids))) } else { None }
        };
        (
            label.to_string(),
            sim::run(&Case::new(*op, arrivals, end)).into_iter().filter_map(mark).collect(),
        )
    };
    std::iter::once(("input".into(), input.collect())).chain(operators.iter().map(output)).collect()
}

/// It brings its own background, so it reads the same on a light page and a dark one.
fn svg(title: &str, end: u64, rows: &[Row]) -> Result<String, std::fmt::Error> {
    let x = |at: u64| LEFT + (WIDTH - LEFT - RIGHT) * at as f64 / end as f64;
    let height = 40.0 + ROW * rows.len() as f64;
    let mut svg = String::new();
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="sans-serif" font-size="14">"#
    )?;
    writeln!(svg, "<title>{title}</title>")?;
    writeln!(
        svg,
        r##"<rect x="0.5" y="0.5" width="{}" height="{}" rx="8" fill="#f6f8fa" stroke="#8c959f"/>"##,
        WIDTH - 1.0,
        height - 1.0
    )?;
    writeln!(svg, r##"<text x="16" y="24" fill="#57606a">ms</text>"##)?;
    for at in (0..=end).step_by(100) {
        writeln!(svg, r##"<path d="M{:.1} 32V{}" stroke="#d0d7de"/>"##, x(at), height - 10.0)?;
        writeln!(
            svg,
            r##"<text x="{:.1}" y="24" text-anchor="middle" fill="#57606a">{at}</text>"##,
            x(at)
        )?;
    }
    for (index, (label, marks)) in rows.iter().enumerate() {
        let (y, colour) = (32.0 + ROW * (index as f64 + 0.5), COLOURS[index % COLOURS.len()]);
        writeln!(
            svg,
            r#"<text x="16" y="{}" fill="{colour}" font-weight="bold">{label}</text>"#,
            y + 5.0
        )?;
        writeln!(svg, r##"<path d="M{LEFT} {y}H{}" stroke="#8c959f"/>"##, x(end))?;
        // What comes at one instant shares a mark.
        for group in marks.chunk_by(|a, b| a.0 == b.0) {
            let text = group.iter().map(|mark| mark.1.as_str()).collect::<Vec<_>>().join(" ");
            let (centre, width) = (x(group[0].0), 12.0 + 8.0 * text.len() as f64);
            writeln!(
                svg,
                r#"<rect x="{:.1}" y="{}" width="{width}" height="22" rx="10" fill="{colour}"/>"#,
                centre - width / 2.0,
                y - 11.0
            )?;
            writeln!(
                svg,
                r##"<text x="{centre:.1}" y="{}" text-anchor="middle" fill="#fff">{text}</text>"##,
                y + 4.5
            )?;
        }
    }
    Ok(svg + "</svg>\n")
}

fn check(name: &str, title: &str, end: u64, rows: &[Row]) {
    let path = format!("{}/docs/diagrams/{name}.svg", env!("CARGO_MANIFEST_DIR"));
    let drawn = svg(title, end, rows).unwrap();
    if std::env::var_os("UPDATE_DIAGRAMS").is_some() {
        std::fs::write(&path, &drawn).unwrap();
    }
    let stored = std::fs::read_to_string(&path).unwrap_or_default().replace("\r\n", "\n");
    assert!(
        stored == drawn,
        "{name}.svg is stale; run `UPDATE_DIAGRAMS=1 cargo test --test diagrams`"
    );
}

#[test]
fn operators() {
    let operators = [
        ("throttle(100)", Op::throttle(100, Both)),
        ("debounce(100)", Op::debounce(100, Trailing)),
        ("rate_limit(2 per 100)", Op::rate(2, 100, Kind::Sliding)),
        ("batch(3, 100)", Op::batch(3, 100)),
    ];
    let rows = rows(&[0, 25, 50, 75, 140, 165, 380, 540, 570], 700, &operators);
    check("operators", "The four operators on one input", 700, &rows);
}

#[test]
fn edges() {
    let edges = [("Both", Both), ("Leading", Leading), ("Trailing", Trailing)];
    let throttles = rows(
        &[0, 30, 60, 110, 500],
        700,
        &edges.map(|(name, edges)| (name, Op::throttle(100, edges))),
    );
    check("throttle", "Throttle of 100 ms, by edges", 700, &throttles);
    let debounces =
        rows(&[0, 30, 60, 400], 600, &edges.map(|(name, edges)| (name, Op::debounce(100, edges))));
    check("debounce", "Debounce of 100 ms, by edges", 600, &debounces);
}

#[test]
fn rates() {
    let kinds = [
        ("sliding", Kind::Sliding),
        ("fixed_window()", Kind::Fixed),
        ("smooth(1)", Kind::Smooth(1)),
    ];
    let rows =
        rows(&[0, 80, 80, 80, 80], 300, &kinds.map(|(name, kind)| (name, Op::rate(2, 100, kind))));
    check("rate", "A rate of 2 per 100 ms, by kind", 300, &rows);
}

#[test]
fn missed_ticks() {
    let row = |missed| {
        let clock = ManualClock::new();
        let ticks = Pace::every(ms(100))
            .missed(missed)
            .ticks()
            .for_duration(ms(601))
            .with_clock(clock.clone());
        let mark = |tick: streampace::Tick| {
            let at = clock.elapsed().as_millis() as u64;
            clock.advance(ms(if at == 0 { 350 } else { 0 }));
            (at, tick.index().to_string())
        };
        (format!("{missed:?}"), ticks.map(mark).collect())
    };
    check(
        "missed",
        "Ticks every 100 ms after a first body of 350 ms",
        600,
        &[Missed::CatchUp, Missed::Skip, Missed::Delay].map(row),
    );
}
