//! The results as an SVG bar chart: greenstack, Go and the fastest Rust peer of each workload.

use std::fmt;

use greenstack_benches::{Contender, Family, Workload, figure};

use crate::results::{Case, Results};

const COLUMNS: usize = 2;
const MARGIN: usize = 20;
const HEADING_HEIGHT: usize = 52;
const PANEL_WIDTH: usize = 400;
const PANEL_HEIGHT: usize = 92;
const BAR_PITCH: usize = 19;
const LABEL_WIDTH: usize = 96;
const LONGEST_BAR: f64 = 240.0;

const STYLE: &str = "\
text{font:12px system-ui,sans-serif;fill:#1f2328}\
.title{font-weight:600;font-size:13px}.page{fill:#fff}\
.ours{fill:#1a7f37}.go{fill:#3d9fc9}.peer{fill:#9aa4af}\
@media(prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#0d1117}.ours{fill:#3fb950}}";

pub struct Chart {
    panels: Vec<Panel>,
}

/// One workload, on a scale of its own.
struct Panel {
    row: Case,
    bars: Vec<(Contender, f64)>,
}

impl Chart {
    /// Charts the workloads that time the runtime itself, each on the most workers it ran on.
    pub fn new(results: &Results) -> Self {
        let rows = results.rows();
        let panels = rows
            .chunk_by(|a, b| a.workload == b.workload)
            .filter_map(|rows| rows.last().copied())
            .filter(|row| is_charted(row.workload))
            .filter_map(|row| Panel::new(row, results))
            .collect();
        Self { panels }
    }
}

fn is_charted(workload: Workload) -> bool {
    use Workload::*;
    matches!(workload.family(), Family::Generators | Family::Goroutines)
        && !matches!(
            workload,
            TreeCallback | TreeCallbackDyn | ShortGeneratorsUnwind | Pool | ParkMillion
        )
}

impl Panel {
    fn new(row: Case, results: &Results) -> Option<Self> {
        let bar = |contender| Some((contender, results.nanos(row.of(contender))?));
        let rust_peers = Contender::ALL
            .iter()
            .filter(|one| one.is_peer() && **one != Contender::Go);
        let fastest = rust_peers
            .filter_map(|&peer| bar(peer))
            .min_by(|(_, a), (_, b)| a.total_cmp(b));
        let mut bars = vec![bar(Contender::Greenstack)?];
        bars.extend(fastest);
        bars.extend(bar(Contender::Go));
        Some(Self { row, bars })
    }
}

impl fmt::Display for Panel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let workload = self.row.workload;
        let workers = match (workload.family(), self.row.workers) {
            (Family::Generators, _) => String::new(),
            (_, 1) => ", 1 worker".to_owned(),
            (_, workers) => format!(", {workers} workers"),
        };
        writeln!(
            f,
            r#"<text class="title" y="12">{workload}{workers}</text>"#
        )?;
        let slowest = self
            .bars
            .iter()
            .map(|&(_, nanos)| nanos)
            .fold(0.0, f64::max);
        for (index, &(contender, nanos)) in self.bars.iter().enumerate() {
            let top = (index + 1) * BAR_PITCH + 1;
            let baseline = top + 11;
            let width = (nanos / slowest * LONGEST_BAR).max(1.0);
            let end = LABEL_WIDTH as f64 + width + 6.0;
            let class = match contender {
                Contender::Greenstack => "ours",
                Contender::Go => "go",
                _ => "peer",
            };
            writeln!(f, r#"<text y="{baseline}">{contender}</text>"#)?;
            writeln!(
                f,
                r#"<rect class="{class}" x="{LABEL_WIDTH}" y="{top}" width="{width:.1}" height="14" rx="2"/>"#
            )?;
            writeln!(
                f,
                r#"<text x="{end:.1}" y="{baseline}">{}</text>"#,
                figure(nanos)
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Chart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = 2 * MARGIN + COLUMNS * PANEL_WIDTH;
        let height = HEADING_HEIGHT + self.panels.len().div_ceil(COLUMNS) * PANEL_HEIGHT;
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img">"#
        )?;
        writeln!(
            f,
            "<title>greenstack beside Go and the fastest Rust peer</title>"
        )?;
        writeln!(f, "<style>{STYLE}</style>")?;
        writeln!(
            f,
            r#"<rect class="page" width="{width}" height="{height}" rx="6"/>"#
        )?;
        writeln!(
            f,
            r#"<text x="{MARGIN}" y="30">Nanoseconds per item, beside the fastest Rust peer and Go. Shorter is better; each workload has its own scale.</text>"#
        )?;
        for (index, panel) in self.panels.iter().enumerate() {
            let x = MARGIN + index % COLUMNS * PANEL_WIDTH;
            let y = HEADING_HEIGHT + index / COLUMNS * PANEL_HEIGHT;
            writeln!(f, "<g transform=\"translate({x} {y})\">\n{panel}</g>")?;
        }
        writeln!(f, "</svg>")
    }
}
