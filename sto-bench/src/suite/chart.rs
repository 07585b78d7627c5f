//! An experiment's chart: bars for one or two thread counts, and curves for more or for a sweep.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::summary::{Experiment, Measure, Place, Span};
use super::table::{counted, printable, scaled};
use crate::harness::Engine;

const SIZE: (u32, u32) = (560, 300);
/// Okabe and Ito's colours, which colour-blind readers can tell apart, and then some more.
const COLOURS: [u32; 12] = [
    0x0072b2, 0xe69f00, 0x009e73, 0xd55e00, 0xcc79a7, 0x56b4e9, 0x555555, 0xb8ad1e, 0x332288,
    0x882255, 0x999999, 0x117733,
];

type Plot<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn = Result<(), Box<dyn Error>>;

pub(super) struct Chart {
    x_title: String,
    y_title: &'static str,
    /// The thread counts or swept values, which are spaced evenly.
    ticks: Vec<u64>,
    curves: bool,
    /// Whether the figures have been replaced by their logarithms, because they lie far apart.
    logarithmic: bool,
    series: Vec<Series>,
}

struct Series {
    name: String,
    colour: RGBColor,
    /// The figures, by the position of their tick.
    points: Vec<(f64, Span)>,
}

impl Chart {
    /// The chart of `experiment`, unless none of its rows has a figure.
    pub(super) fn of(experiment: &Experiment) -> Option<Self> {
        let by_operations = experiment.sweep.as_deref() == Some("ops");
        let x = |place: &Place| place.swept.unwrap_or(place.threads as u64);
        let ticks = Vec::from_iter(BTreeSet::from_iter(experiment.rows.keys().map(x)));
        let mut series = BTreeMap::<_, Vec<_>>::new();
        for (place, row) in &experiment.rows {
            let Some(span) = row.span() else { continue };
            let scale = match (experiment.measure, place.swept) {
                (Measure::Throughput, Some(operations)) if by_operations => operations as f64,
                _ => 1.0,
            };
            let span = span.map(|figure| figure * scale);
            let tick = ticks.partition_point(|&tick| tick < x(place)) as f64;
            let threads = place.swept.map(|_| place.threads);
            series.entry((place.series, threads)).or_default().push((tick, span));
        }
        // An engine keeps its colour from chart to chart, and variants take the rest in turn.
        let mut spare = (Engine::ALL.len()..COLOURS.len()).chain(0..Engine::ALL.len()).cycle();
        let named = |((series, threads), points): ((usize, Option<usize>), _)| {
            let threads = threads.map(|threads| format!(", {}", counted(threads, "thread")));
            let name = experiment.series[series].name.clone() + &threads.unwrap_or_default();
            let colour = Engine::ALL.iter().position(|engine| engine.to_string() == name);
            let [_, red, green, blue] = COLOURS[colour.or_else(|| spare.next())?].to_be_bytes();
            Some(Series { name, colour: RGBColor(red, green, blue), points })
        };
        let mut series = Vec::from_iter(series.into_iter().filter_map(named));
        let (curves, (least, most)) = (ticks.len() > 2, extent(&series));
        let logarithmic = curves && least > 0.0 && most > 20.0 * least;
        if logarithmic {
            let points = series.iter_mut().flat_map(|series| &mut series.points);
            points.for_each(|(_, span)| *span = span.map(f64::log10));
        }
        (!series.is_empty()).then(|| Self {
            x_title: printable(experiment.sweep.as_deref().unwrap_or("threads")),
            y_title: match experiment.measure {
                Measure::Throughput if by_operations => "operations a second",
                Measure::Throughput => "commits a second",
                Measure::Seconds => "seconds (less is faster)",
            },
            curves,
            ticks,
            logarithmic,
            series,
        })
    }

    /// Each series' name and CSS colour.
    pub(super) fn legend(&self) -> impl Iterator<Item = (&str, String)> {
        let css = |RGBColor(red, green, blue)| format!("rgb({red},{green},{blue})");
        self.series.iter().map(move |series| (&*series.name, css(series.colour)))
    }

    pub(super) fn svg(&self) -> Result<String, Box<dyn Error>> {
        let mut svg = String::new();
        self.draw(SVGBackend::with_string(&mut svg, SIZE))?;
        Ok(svg)
    }

    fn draw(&self, backend: SVGBackend) -> Drawn {
        let (figures, y_title) = match extent(&self.series) {
            (least, most) if self.logarithmic => {
                (least - 0.1..most + 0.1, format!("{}, log scale", self.y_title))
            }
            (_, most) => (0.0..1.1 * most.max(1e-6), self.y_title.to_owned()),
        };
        let area = backend.into_drawing_area();
        let mut plot = ChartBuilder::on(&area)
            .margin(8)
            .x_label_area_size(40)
            .y_label_area_size(68)
            .build_cartesian_2d(-0.5..self.ticks.len() as f64 - 0.5, figures)?;
        plot.configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 15))
            .x_labels(self.ticks.len().min(16) + 1)
            .y_labels(6)
            .x_label_formatter(&|&at| match self.ticks.get(at as usize) {
                Some(tick) if at.fract() == 0.0 => tick.to_string(),
                _ => String::new(),
            })
            .y_label_formatter(&|&value| {
                scaled(if self.logarithmic { 10_f64.powf(value) } else { value })
            })
            .x_desc(&self.x_title)
            .y_desc(y_title)
            .draw()?;
        for (number, &Series { colour, ref points, .. }) in self.series.iter().enumerate() {
            if self.curves {
                draw_curve(&mut plot, points, colour)?;
            } else {
                points
                    .iter()
                    .try_for_each(|&point| self.draw_bar(&mut plot, number, point, colour))?;
            }
        }
        Ok(area.present()?)
    }

    fn draw_bar(
        &self,
        plot: &mut Plot,
        number: usize,
        point: (f64, Span),
        colour: RGBColor,
    ) -> Drawn {
        let (tick, Span { low, median, high }) = point;
        let width = (0.92 / self.series.len() as f64).min(0.2);
        let x = tick + width * (number as f64 - (self.series.len() - 1) as f64 / 2.0);
        let corners = [(x - 0.45 * width, 0.0), (x + 0.45 * width, median)];
        plot.draw_series([Rectangle::new(corners, colour.filled())])?;
        plot.draw_series([PathElement::new([(x, low), (x, high)], BLACK)])?;
        // Narrower bars leave no room for their figures, which the table has too.
        if self.series.len() * self.ticks.len() <= 14 {
            let style =
                TextStyle::from(("sans-serif", 13)).pos(Pos::new(HPos::Center, VPos::Bottom));
            plot.draw_series([Text::new(scaled(median), (x, high), style)])?;
        }
        Ok(())
    }
}

/// The least and the greatest figure.
fn extent(series: &[Series]) -> (f64, f64) {
    let points = series.iter().flat_map(|series| &series.points);
    points.fold((f64::MAX, f64::MIN), |(low, high), (_, span)| {
        (low.min(span.low), high.max(span.high))
    })
}

fn draw_curve(plot: &mut Plot, points: &[(f64, Span)], colour: RGBColor) -> Drawn {
    let medians = points.iter().map(|&(x, span)| (x, span.median));
    plot.draw_series(LineSeries::new(medians, colour.stroke_width(2)))?;
    plot.draw_series(points.iter().map(|&(x, Span { low, median, high })| {
        ErrorBar::new_vertical(x, low, median, high, colour.filled(), 7)
    }))?;
    Ok(())
}
