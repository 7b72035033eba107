//! The reports as text.

use std::fmt::{self, Display, Formatter};

use super::{Body, ExtentInfo, IndexHeader, Overview, PageReport, RecordInfo, Report, SegmentInfo, overview};
use crate::check::{Finding, Printable, counted};

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(file) => file.fmt(f),
            Self::Page(page) => page.fmt(f),
        }
    }
}

fn line(f: &mut Formatter<'_>, label: &str, value: impl Display) -> fmt::Result {
    writeln!(f, "{label:<13}{}", Printable(value))
}

fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

fn counts<K: Display>(counts: impl IntoIterator<Item = (K, impl Display)>) -> String {
    counts.into_iter().map(|(name, count)| format!("{name} {count}")).collect::<Vec<_>>().join(", ")
}

/// Columns as wide as their cells, after a blank line. Nothing if there are no rows.
fn table<const N: usize>(
    f: &mut Formatter<'_>,
    titles: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> fmt::Result {
    let rows = rows.map(|row| row.map(|cell| Printable(cell).to_string()));
    let rows: Vec<_> = [titles.map(str::to_owned)].into_iter().chain(rows).collect();
    if rows.len() == 1 {
        return Ok(());
    }
    let widths: Vec<_> =
        (0..N).map(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0)).collect();
    writeln!(f)?;
    for row in &rows {
        for (cell, &width) in row[..N - 1].iter().zip(&widths) {
            write!(f, "{cell}{}", " ".repeat(width + 2 - cell.chars().count()))?;
        }
        writeln!(f, "{}", row[N - 1])?;
    }
    Ok(())
}

fn remarks(f: &mut Formatter<'_>, findings: &[Finding], errors: &[String], notes: &[String]) -> fmt::Result {
    if findings.len() + errors.len() + notes.len() > 0 {
        writeln!(f)?;
    }
    findings.iter().try_for_each(|finding| writeln!(f, "damage: {finding}"))?;
    errors.iter().try_for_each(|error| writeln!(f, "error: {}", Printable(error)))?;
    notes.iter().try_for_each(|note| writeln!(f, "note: {}", Printable(note)))
}

fn flags(flags: ringspace_format::space::SpaceFlags) -> String {
    format!("{:#x} {}", flags.bits(), overview::flag_names(flags).join(" ")).trim_end().to_owned()
}

fn segments(f: &mut Formatter<'_>, segments: &[SegmentInfo]) -> fmt::Result {
    let rows = segments.iter().map(|segment| {
        [
            segment.id.to_string(),
            format!("{}:{}", segment.inode.0.page, segment.inode.0.offset),
            or_dash(segment.index),
            segment.role.into(),
            segment.usage.used_pages.to_string(),
            segment.usage.reserved_pages.to_string(),
            segment.fragment_pages.to_string(),
            segment.extents.to_string(),
        ]
    });
    table(f, ["segment", "inode", "index", "role", "used", "reserved", "fragments", "extents"], rows)
}

impl Display for Overview {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        line(f, "file", &self.path)?;
        line(f, "flavour", &self.flavour)?;
        line(f, "space id", self.space_id)?;
        line(f, "flags", flags(self.flags))?;
        match self.physical_page_size {
            size if size == self.page_size => line(f, "page size", size)?,
            size => line(f, "page size", format_args!("{}, compressed to {size}", self.page_size))?,
        }
        line(f, "size", format_args!("{} pages, {} bytes", self.file_pages, self.file_bytes))?;
        line(f, "in use", counted(self.used_pages, "page", "pages"))?;
        if let Some(free) = self.free_space {
            let idle =
                self.segments.iter().map(|segment| segment.usage.reserved_pages - segment.usage.used_pages);
            let (pages, idle) = (counted(free.free_pages, "page", "pages"), idle.sum::<u32>());
            let extents = counted(free.free_extents, "whole extent", "whole extents");
            line(
                f,
                "free",
                format_args!("{pages} ({extents}), and {idle} more that segments have reserved"),
            )?;
        }
        line(f, "checksums", counts(&self.checksums))?;
        line(f, "page types", counts(&self.page_types))?;
        if self.page_compressed_pages > 0 {
            line(f, "compressed", counted(self.page_compressed_pages, "page", "pages"))?;
        }
        line(f, "newest LSN", self.newest_lsn)?;
        let rows = self.indexes.iter().map(|index| {
            [
                index.id.to_string(),
                or_dash(index.table.as_ref()),
                or_dash(index.name.as_ref()),
                index.root.to_string(),
                index.height.to_string(),
                index.leaf_pages.to_string(),
                index.internal_pages.to_string(),
                index.off_page_pages.to_string(),
                index.records.to_string(),
                index.delete_marked.to_string(),
                format!("{:.1}%", index.fill_percent),
            ]
        });
        let titles = [
            "index", "table", "name", "root", "height", "leaves", "non-leaf", "off-page", "records",
            "deleted", "fill",
        ];
        table(f, titles, rows)?;
        segments(f, &self.segments)?;
        remarks(f, &self.findings, &self.errors, &self.notes)?;
        if self.has_more_findings { writeln!(f, "further damage is not listed") } else { Ok(()) }
    }
}

impl Display for PageReport {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        line(f, "file", &self.path)?;
        let segment = self.segment_id.map(|id| format!(", segment {id}")).unwrap_or_default();
        line(f, "page", format_args!("{} ({}{segment})", self.page, self.state))?;
        if self.is_blank {
            line(f, "type", "blank")?;
        } else {
            line(f, "type", format_args!("{} ({})", self.page_type_name, self.page_type))?;
            let compressed = if self.is_page_compressed { ", page compressed" } else { "" };
            let checksum = self.checksum.map_or("not valid here".into(), |algorithm| algorithm.to_string());
            line(f, "checksum", format_args!("{checksum}{compressed}"))?;
            line(
                f,
                "stamped as",
                format_args!("page {} of space {}", self.stored_page_number, self.space_id),
            )?;
            line(f, "LSN", self.lsn)?;
        }
        self.body.iter().try_for_each(|body| body.fmt(f))?;
        remarks(f, &self.findings, &self.errors, &self.notes)
    }
}

fn extents(f: &mut Formatter<'_>, extents: &[ExtentInfo]) -> fmt::Result {
    let rows = extents.iter().map(|extent| {
        [
            extent.first_page.to_string(),
            extent.state.clone(),
            or_dash(extent.segment_id),
            extent.used_pages.to_string(),
        ]
    });
    table(f, ["extent at", "state", "segment", "used"], rows)
}

impl Display for Body {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header { size_pages, free_limit, flags: bits, extents: all } => {
                line(f, "size", counted(*size_pages, "page", "pages"))?;
                line(f, "free limit", free_limit)?;
                line(f, "flags", flags(*bits))?;
                extents(f, all)
            }
            Self::Descriptors { extents: all } => extents(f, all),
            Self::Inodes { segments: all } => segments(f, all),
            Self::Blob { part_bytes, next } => {
                line(f, "part", format_args!("{part_bytes} bytes"))?;
                line(f, "next", or_dash(*next))
            }
            Self::Index { header, records } => {
                header.fmt(f)?;
                table(
                    f,
                    ["offset", "heap no", "owned", "flags", "bytes", "fields"],
                    records.iter().map(record_row),
                )
            }
        }
    }
}

impl Display for IndexHeader {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = self.index_name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
        line(f, "index", format_args!("{}{name}, level {}", self.index_id, self.level))?;
        line(
            f,
            "siblings",
            format_args!("previous {}, next {}", or_dash(self.previous), or_dash(self.next)),
        )?;
        let format = if self.is_compact { "compact" } else { "redundant" };
        line(
            f,
            "records",
            format_args!("{} {format}, in {} directory slots", self.record_count, self.directory_slots),
        )?;
        line(f, "heap", format_args!("{} records, up to offset {}", self.heap_count, self.heap_top))?;
        let Self { record_bytes, free_bytes, garbage_bytes, .. } = self;
        line(
            f,
            "bytes",
            format_args!("{record_bytes} in records, {free_bytes} free, of which {garbage_bytes} garbage"),
        )?;
        line(f, "max trx id", self.max_trx_id)
    }
}

fn record_row(record: &RecordInfo) -> [String; 6] {
    let flags = [(record.is_minimum, "min"), (record.is_delete_marked, "deleted")];
    let flags: Vec<_> = flags.into_iter().filter_map(|(is_set, name)| is_set.then_some(name)).collect();
    let fields = record.fields.iter().map(|field| {
        let rest = field
            .off_page_at
            .zip(field.off_page_bytes)
            .map(|(page, len)| format!("({len} bytes at page {page})"));
        format!("{}={}{}", field.name, field.value.as_deref().unwrap_or("NULL"), rest.unwrap_or_default())
    });
    let fields: Vec<_> = fields.chain(record.child.map(|child| format!("-> page {child}"))).collect();
    let joined = |parts: String| or_dash(Some(parts).filter(|parts| !parts.is_empty()));
    [
        record.offset.to_string(),
        record.heap_number.to_string(),
        record.owned.to_string(),
        joined(flags.join(",")),
        or_dash(record.bytes),
        joined(fields.join(" ")),
    ]
}
