//! Drawing charts as SVG and PNG, with a bundled font.

use std::path::Path;
use std::sync::Once;

use bandit_core::words::printable;
use bandit_eval::error::{Error, Result};
use bandit_policies::PolicyKind;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::axis::Axis;
use super::chart::{Chart, Line};
use super::files::write_with;

/// Sizes in pixels. They are twice what a screen shows, since plotters rounds to whole pixels.
const WIDTH: u32 = 1040;
const PLOT_HEIGHT: u32 = 720;
const LEGEND_ROW: u32 = 36;
const HEADING: u32 = 70;
/// A figure's file holds at most this many charts; a page and the CSV hold all.
const MOST_CHARTS: usize = 36;
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(0x22, 0x22, 0x22);

/// The families that are no policies, with their colours.
const OTHER_COLOURS: [(&str, u32); 3] = [("bound", 0x222222), ("prediction", 0x009e73), ("reference", 0xaaaaaa)];
/// Dash and gap lengths for the later lines of a family.
const DASHES: [(u32, u32); 5] = [(18, 10), (4, 8), (40, 12), (10, 22), (4, 20)];

type Drawn<DB> = Result<(), DrawingAreaErrorKind<<DB as DrawingBackend>::ErrorType>>;

/// A line's colour and dashes. A family with no colour of its own borrows one that the chart lacks.
fn look(lines: &[Line], index: usize) -> (RGBColor, Option<(u32, u32)>) {
    let colours: Vec<_> =
        PolicyKind::all().iter().map(|kind| (kind.name(), kind.colour())).chain(OTHER_COLOURS).collect();
    let known_colour = |family: &str| colours.iter().find(|(name, _)| *name == family);
    let family = &lines[index].family;
    let first_of_family = |at: usize| lines[..at].iter().all(|line| line.family != lines[at].family);
    let strangers = (0..lines.len()).filter(|&at| first_of_family(at) && known_colour(&lines[at].family).is_none());
    let rank = strangers.take_while(|&at| lines[at].family != *family).count();
    let mut spare = colours.iter().filter(|(name, _)| lines.iter().all(|line| line.family != *name)).cycle();
    let [_, red, green, blue] =
        known_colour(family).or_else(|| spare.nth(rank)).map_or(0, |(_, rgb)| *rgb).to_be_bytes();
    let earlier = lines[..index].iter().filter(|line| line.family == *family).count();
    // E-AdaLinUCB often lies right on AdaLinUCB, which must show through.
    let variant = earlier + usize::from(family == "e-ada-linucb");
    (RGBColor(red, green, blue), variant.checked_sub(1).map(|variant| DASHES[variant % DASHES.len()]))
}

fn legend_columns(chart: &Chart) -> usize {
    match chart.lines.iter().map(|line| line.label.chars().count()).max() {
        Some(0..=13) => 3,
        Some(14..=27) => 2,
        _ => 1,
    }
}

fn height(chart: &Chart) -> u32 {
    PLOT_HEIGHT + LEGEND_ROW * chart.lines.len().div_ceil(legend_columns(chart)) as u32 + 30
}

/// Draws text at `size`, or smaller and then cut short if it would not fit in the area.
fn text<DB: DrawingBackend>(area: &DrawingArea<DB, Shift>, words: &str, size: f64, at: (i32, i32)) -> Drawn<DB> {
    let room = f64::from(area.dim_in_pixel().0 as i32 - at.0) / 0.47;
    let size = (room / words.chars().count().max(1) as f64).clamp(18.0, size);
    let mut shown: String = words.chars().take((room / size) as usize + 1).collect();
    shown += if shown.len() < words.len() { "…" } else { "" };
    area.draw_text(&shown, &(FONT, size).into_font().color(&INK), at)
}

fn draw_chart<DB: DrawingBackend>(area: &DrawingArea<DB, Shift>, chart: &Chart) -> Drawn<DB> {
    let (plot, legend) = area.split_vertically(PLOT_HEIGHT);
    text(&plot, &chart.title, 36.0, (24, 14))?;
    text(&plot, &chart.caption, 29.0, (24, 58))?;
    let points = || chart.lines.iter().flat_map(|line| &line.points);
    let x = || Axis::spanning(points().map(|point| point.x), chart.log_x, if chart.log_x { 0.02 } else { 0.0 });
    // A wide band is cut off at the frame, so that it does not squash the lines.
    let y = || Axis::spanning(points().map(|point| point.y.value), chart.log_y, 0.08);
    let mut canvas = ChartBuilder::on(&plot)
        .margin_top(104)
        .margin_left(16)
        .margin_right(44)
        .x_label_area_size(78)
        .y_label_area_size(130)
        .build_cartesian_2d(x(), y())?;
    canvas
        .configure_mesh()
        .x_desc(&chart.x_label)
        .y_desc(&chart.y_label)
        .label_style((FONT, 29).into_font().color(&INK))
        .bold_line_style(RGBColor(0xe6, 0xe6, 0xe6).stroke_width(2))
        .light_line_style(TRANSPARENT)
        .axis_style(INK.stroke_width(2))
        .draw()?;

    let x = x();
    let y = y();
    let columns = legend_columns(chart);
    for (index, line) in chart.lines.iter().enumerate() {
        let (colour, dashes) = look(&chart.lines, index);
        let shown = || line.points.iter().filter(|point| x.shows(point.x) && y.shows(point.y.value));
        let lower = shown().map(|point| (point.x, point.y.low.unwrap_or(point.y.value)));
        let upper = shown().rev().map(|point| (point.x, point.y.high.unwrap_or(point.y.value)));
        if shown().any(|point| point.y.low.is_some()) {
            canvas.draw_series([Polygon::new(lower.chain(upper).collect::<Vec<_>>(), colour.mix(0.16))])?;
        }
        let path: Vec<(f64, f64)> = shown().map(|point| (point.x, point.y.value)).collect();
        if (1..=14).contains(&path.len()) && dashes.is_none() {
            canvas.draw_series(path.iter().map(|&at| Circle::new(at, 6, colour.filled())))?;
        }
        let stroke = colour.stroke_width(if path.len() > 400 { 1 } else { 4 });
        let left = 60 + (index % columns * 960 / columns) as i32;
        let top = 18 + (index / columns) as i32 * LEGEND_ROW as i32;
        let sample = vec![(left, top + 10), (left + 66, top + 10)];
        let sample_stroke = colour.stroke_width(4);
        match dashes {
            Some((dash, gap)) => {
                canvas.draw_series(DashedLineSeries::new(path, dash, gap, stroke))?;
                legend.draw(&plotters::element::DashedPathElement::new(sample, dash, gap, sample_stroke))?;
            }
            None => {
                canvas.draw_series([PathElement::new(path, stroke)])?;
                legend.draw(&PathElement::new(sample, sample_stroke))?;
            }
        }
        text(&legend, &line.label, 29.0, (left + 78, top))?;
    }
    Ok(())
}

/// Charts in a grid, under a title if there is one.
struct Figure<'a> {
    title: Option<String>,
    charts: &'a [Chart],
}

impl Figure<'_> {
    /// Rows and columns.
    fn grid(&self) -> (usize, usize) {
        let columns = if self.charts.len() == 4 { 2 } else { self.charts.len().clamp(1, 3) };
        (self.charts.len().div_ceil(columns).max(1), columns)
    }

    fn heading(&self) -> u32 {
        if self.title.is_some() { HEADING } else { 0 }
    }

    fn size(&self) -> (u32, u32) {
        let (rows, columns) = self.grid();
        let tallest = self.charts.iter().map(height).max().unwrap_or(1);
        (columns as u32 * WIDTH, self.heading() + rows as u32 * tallest)
    }

    fn draw<DB: DrawingBackend>(&self, backend: DB) -> Result<()> {
        static REGISTER: Once = Once::new();
        REGISTER.call_once(|| _ = plotters::style::register_font(FONT, FontStyle::Normal, dejavu::sans::regular()));
        let root = backend.into_drawing_area();
        let draw_all = || {
            root.fill(&WHITE)?;
            self.title.iter().try_for_each(|title| text(&root, title, 40.0, (24, 18)))?;
            let cells = root.margin(self.heading(), 0, 0, 0).split_evenly(self.grid());
            cells.iter().zip(self.charts).try_for_each(|(cell, chart)| draw_chart(cell, chart))?;
            root.present()
        };
        draw_all().map_err(|error| Error::Invalid(format!("cannot draw a plot: {error}")))
    }

    fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        let (width, height) = self.size();
        self.draw(SVGBackend::with_string(&mut svg, (width, height)))?;
        let shown = format!(r#"<svg width="{}" height="{}""#, width / 2, height / 2);
        Ok(svg.replacen(&format!(r#"<svg width="{width}" height="{height}""#), &shown, 1))
    }
}

pub(super) fn chart_as_svg(chart: &Chart) -> Result<String> {
    Figure { title: None, charts: std::slice::from_ref(chart) }.svg()
}

/// Writes `NAME.svg` and `NAME.png`.
pub(crate) fn write_plots(folder: &Path, name: &str, title: &str, charts: &[Chart]) -> Result<()> {
    let cut = if charts.len() > MOST_CHARTS {
        format!(" (the first {MOST_CHARTS} of {})", charts.len())
    } else {
        String::new()
    };
    let figure = Figure { title: Some(printable(title) + &cut), charts: &charts[..charts.len().min(MOST_CHARTS)] };
    let svg = figure.svg()?;
    write_with(&folder.join(format!("{name}.svg")), |out| out.write_all(svg.as_bytes()))?;

    let (width, height) = figure.size();
    let mut pixels = vec![0; 3 * width as usize * height as usize];
    figure.draw(BitMapBackend::with_buffer(&mut pixels, (width, height)))?;
    write_with(&folder.join(format!("{name}.png")), |out| {
        let mut encoder = png::Encoder::new(out, width, height);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&pixels)?;
        Ok(writer.finish()?)
    })
}
