//! Line plots, as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::units::short;

pub(super) const WIDTH: u32 = 760;
const HEIGHT: u32 = 400;
/// More lines than this get no legend, and more than `MOST_LINES` are not all drawn.
const MOST_LABELS: usize = 24;
pub(super) const MOST_LINES: usize = 50;
const LONGEST_LABEL: usize = 28;
/// Paul Tol's muted scheme, which colour-blind readers can tell apart, and a grey.
pub(super) const COLORS: [RGBColor; 10] = [
    RGBColor(0x33, 0x22, 0x88),
    RGBColor(0xcc, 0x66, 0x77),
    RGBColor(0x11, 0x77, 0x33),
    RGBColor(0x88, 0xcc, 0xee),
    RGBColor(0x88, 0x22, 0x55),
    RGBColor(0x99, 0x99, 0x33),
    RGBColor(0x44, 0xaa, 0x99),
    RGBColor(0xaa, 0x44, 0x99),
    RGBColor(0xdd, 0xcc, 0x77),
    RGBColor(0x77, 0x77, 0x77),
];

pub(super) type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub struct Series {
    label: String,
    points: Vec<(f64, f64)>,
}

impl Series {
    pub fn line(label: impl ToString, points: impl IntoIterator<Item = (f64, f64)>) -> Series {
        Series {
            label: label.to_string(),
            points: points.into_iter().collect(),
        }
    }

    fn last(&self) -> f64 {
        self.points.last().map_or(0.0, |point| point.1)
    }
}

pub struct Plot {
    /// The stem of its file's name.
    pub name: &'static str,
    title: String,
    axes: [String; 2],
    logarithmic: [bool; 2],
    series: Vec<Series>,
}

pub(super) fn clip(label: &str) -> String {
    if label.chars().count() > LONGEST_LABEL {
        label.chars().take(LONGEST_LABEL - 1).chain(['…']).collect()
    } else {
        label.to_owned()
    }
}

/// Draws on a white canvas of the common width.
pub(super) fn svg(
    height: u32,
    draw: impl FnOnce(&Canvas) -> anyhow::Result<()>,
) -> anyhow::Result<String> {
    let mut text = String::new();
    {
        let canvas = SVGBackend::with_string(&mut text, (WIDTH, height)).into_drawing_area();
        canvas.fill(&WHITE)?;
        draw(&canvas)?;
        canvas.present()?;
    }
    Ok(text)
}

impl Plot {
    /// Of too many series, those drawn span the range of the final values.
    pub fn new(
        name: &'static str,
        title: &str,
        x_axis: &str,
        y_axis: &str,
        mut series: Vec<Series>,
    ) -> Plot {
        let (count, mut title) = (series.len(), title.to_owned());
        if count > MOST_LINES {
            series.sort_by(|a, b| a.last().total_cmp(&b.last()));
            let is_drawn = |rank: usize| {
                (0..MOST_LINES).any(|line| line * (count - 1) / (MOST_LINES - 1) == rank)
            };
            series = series
                .into_iter()
                .enumerate()
                .filter(|pair| is_drawn(pair.0))
                .map(|pair| pair.1)
                .collect();
            title += &format!(" ({MOST_LINES} of {count} lines, lowest to highest)");
        }
        Plot {
            name,
            title,
            axes: [x_axis.to_owned(), y_axis.to_owned()],
            logarithmic: [false; 2],
            series,
        }
    }

    pub fn log_x(self) -> Plot {
        Plot {
            logarithmic: [true, self.logarithmic[1]],
            ..self
        }
    }

    pub fn log_y(self) -> Plot {
        Plot {
            logarithmic: [self.logarithmic[0], true],
            ..self
        }
    }

    /// A logarithmic axis shows exponents, because the library's own has no ticks below 1e-16.
    fn visible<'a>(&'a self, series: &'a Series) -> impl Iterator<Item = (f64, f64)> + 'a {
        let place = |axis: usize, value: f64| match self.logarithmic[axis] {
            true => (1e-100..1e100).contains(&value).then(|| value.log10()),
            false => (value.abs() < 1e100).then_some(value),
        };
        series
            .points
            .iter()
            .filter_map(move |&(x, y)| place(0, x).zip(place(1, y)))
    }

    fn range(&self, axis: usize) -> Option<Range<f64>> {
        let values = || {
            self.series
                .iter()
                .flat_map(|series| self.visible(series))
                .map(|(x, y)| [x, y][axis])
        };
        let (low, high) = (values().reduce(f64::min)?, values().reduce(f64::max)?);
        let margin = (0.03 * (high - low))
            .max(1e-3 * high.abs())
            .max(if high == low { 0.5 } else { 0.0 });
        Some(match (self.logarithmic[axis], axis) {
            (true, _) => low.floor()..high.floor() + 1.0,
            (false, 0) => low.min(0.0)..high + margin,
            (false, _) => low - margin..high + margin,
        })
    }

    fn ticks(&self, axis: usize, range: &Range<f64>) -> usize {
        if self.logarithmic[axis] {
            ((range.end - range.start) as usize + 1).min(10)
        } else {
            8
        }
    }

    fn label(&self, axis: usize, place: f64) -> String {
        let is_whole = (place - place.round()).abs() < 1e-6;
        match self.logarithmic[axis] {
            false => short(place),
            true if is_whole => short(10f64.powf(place.round())),
            true => String::new(),
        }
    }

    /// Nothing if there is no point to show.
    pub fn to_svg(&self) -> anyhow::Result<Option<String>> {
        self.range(0)
            .zip(self.range(1))
            .map(|(x, y)| svg(HEIGHT, |canvas| self.draw(canvas, x, y)))
            .transpose()
    }

    fn draw(&self, canvas: &Canvas, x: Range<f64>, y: Range<f64>) -> anyhow::Result<()> {
        let labelled = (2..=MOST_LABELS).contains(&self.series.len());
        let longest = self
            .series
            .iter()
            .map(|series| clip(&series.label).chars().count())
            .max()
            .unwrap_or(0) as u32;
        let (area, legend) = canvas.split_horizontally(if labelled {
            WIDTH - 40 - 7 * longest
        } else {
            WIDTH - 10
        });
        let mut chart = ChartBuilder::on(&area)
            .caption(&self.title, ("sans-serif", 19))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(72)
            .build_cartesian_2d(x.clone(), y.clone())?;
        chart
            .configure_mesh()
            .x_labels(self.ticks(0, &x))
            .y_labels(self.ticks(1, &y))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(("sans-serif", 15))
            .x_label_formatter(&|place| self.label(0, *place))
            .y_label_formatter(&|place| self.label(1, *place))
            .x_desc(&self.axes[0])
            .y_desc(&self.axes[1])
            .draw()?;
        for (index, series) in self.series.iter().enumerate() {
            // Lines that share a colour differ in width.
            let width = if self.series.len() <= MOST_LABELS {
                [2, 1, 3][index / COLORS.len()]
            } else {
                1
            };
            let (color, row) = (COLORS[index % COLORS.len()], 24 + 15 * index as i32);
            let stroke = color.stroke_width(width);
            chart.draw_series(LineSeries::new(self.visible(series), stroke))?;
            if labelled {
                legend.draw(&PathElement::new([(0, row), (18, row)], stroke))?;
                legend.draw(&Text::new(
                    clip(&series.label),
                    (24, row - 5),
                    ("sans-serif", 14),
                ))?;
            }
        }
        Ok(())
    }
}
