//! One page that needs no other file and runs no script.

use std::path::Path;

use super::{Chart, Table, draw, printable, write_with};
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
