//! One page that needs no other file and runs no script.

use std::path::Path;

use super::{Chart, Table, draw, printable, write_with};
use crate::Interval;
use crate::error::Result;

pub(crate) struct Page {
    html: String,
}

fn escape(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Page {
    pub fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("page.css"));
        let html = format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>\n"
        );
        Self { html }
    }

    fn element(&mut self, tag: &str, text: &str) {
        self.html += &format!("<{tag}>{}</{tag}>\n", escape(text));
    }

    pub fn heading(&mut self, text: &str) {
        self.element("h2", text);
    }

    pub fn paragraph(&mut self, text: &str) {
        self.element("p", text);
    }

    /// The paragraph that a reader should see first.
    pub fn lead(&mut self, text: &str) {
        self.html += &format!("<p class=\"lead\">{}</p>\n", escape(text));
    }

    /// The same for several points.
    pub fn lead_list(&mut self, items: &[String]) {
        self.html += "<div class=\"lead\">\n";
        self.list(items);
        self.html += "</div>\n";
    }

    pub fn list(&mut self, items: &[String]) {
        self.html += "<ul>\n";
        items.iter().for_each(|item| self.element("li", item));
        self.html += "</ul>\n";
    }

    /// Intervals as bars on one scale. Being text and boxes, they stay legible at any width.
    pub fn bars(&mut self, title: &str, rows: &[(&str, Option<Interval>)]) {
        self.bars_from(None, title, rows);
    }

    /// The same, with a line at 0.
    pub fn bars_about_zero(&mut self, title: &str, rows: &[(&str, Option<Interval>)]) {
        self.bars_from(Some(0.0), title, rows);
    }

    /// Amounts from 0 up, as solid bars.
    pub fn amounts(&mut self, title: &str, rows: &[(&str, f64)]) {
        let greatest = rows.iter().map(|(_, amount)| *amount).fold(f64::MIN_POSITIVE, f64::max);
        self.html += &format!("<figure class=\"bars\"><figcaption>{}</figcaption>\n", escape(title));
        for (name, amount) in rows {
            let (name, figure, width) = (escape(name), super::number(*amount), 100.0 * amount / greatest);
            self.html += &format!(
                "<div><span>{name}</span><span>{figure}</span><span class=\"bar\"><i class=\"solid\" style=\"width:{width:.1}%\"></i></span></div>\n"
            );
        }
        self.html += "</figure>\n";
    }

    fn bars_from(&mut self, mark: Option<f64>, title: &str, rows: &[(&str, Option<Interval>)]) {
        let ends = || {
            rows.iter()
                .filter_map(|(_, interval)| *interval)
                .flat_map(|interval| [Some(interval.value), interval.low, interval.high])
                .flatten()
                .chain(mark)
        };
        let (least, greatest) = (ends().fold(f64::MAX, f64::min), ends().fold(f64::MIN, f64::max));
        let at = |value: f64| if greatest > least { 2.0 + 96.0 * (value - least) / (greatest - least) } else { 50.0 };
        self.html += &format!("<figure class=\"bars\"><figcaption>{}</figcaption>\n", escape(title));
        for (name, interval) in rows {
            let colour = bandit_policies::PolicyKind::named(name).map_or(0x555555, |kind| kind.colour());
            let marks = interval.map(|Interval { value, low, high, .. }| {
                let (low, high) = (low.map_or(0.0, at), high.map_or(100.0, at));
                format!(
                    "<i style=\"left:{low:.1}%;width:{:.1}%\"></i><b style=\"left:{:.1}%\"></b>",
                    high - low,
                    at(value)
                )
            });
            let (name, figures, marks) = (
                escape(name),
                interval.map_or_else(|| "no estimate".into(), |interval| interval.to_string()),
                marks.unwrap_or_default()
                    + &mark.map(|mark| format!("<u style=\"left:{:.1}%\"></u>", at(mark))).unwrap_or_default(),
            );
            self.html += &format!(
                "<div><span>{name}</span><span class=\"interval\">{figures}</span><span class=\"bar\" style=\"color:#{colour:06x}\">{marks}</span></div>\n"
            );
        }
        self.html += "</figure>\n";
    }

    pub fn table(&mut self, table: &Table) {
        self.html += "<table>\n";
        self.element("caption", &table.title);
        self.html += "<thead><tr>\n";
        table.rows[0].iter().for_each(|name| self.element("th", name));
        self.html += "</tr></thead>\n<tbody>\n";
        for row in &table.rows[1..] {
            let cell = |(name, cell): (&String, &String)| {
                let class = if cell.ends_with(']') && cell.len() < 40 { " class=\"interval\"" } else { "" };
                format!("<td data-label=\"{}\"{class}>{}</td>", escape(name), escape(cell))
            };
            self.html += &format!("<tr>{}</tr>\n", table.rows[0].iter().zip(row).map(cell).collect::<String>());
        }
        self.html += "</tbody>\n</table>\n";
    }

    /// Tables that open on a click.
    pub fn folded(&mut self, summary: &str, tables: impl IntoIterator<Item = Table>) {
        self.html += "<details>\n";
        self.element("summary", summary);
        tables.into_iter().for_each(|table| self.table(&table));
        self.html += "</details>\n";
    }

    pub fn charts(&mut self, charts: &[Chart]) -> Result<()> {
        self.html += "<div class=\"charts\">\n";
        for chart in charts {
            let label = escape(&format!("{} ({})", chart.title, chart.caption));
            self.html += &format!("<div role=\"img\" aria-label=\"{label}\">{}</div>\n", draw::chart_as_svg(chart)?);
        }
        self.html += "</div>\n";
        Ok(())
    }

    pub fn write(self, file: &Path) -> Result<()> {
        write_with(file, |out| writeln!(out, "{}</body>\n</html>", self.html))
    }
}
