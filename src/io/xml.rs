//! The XML problem file of tfQMRgpu.

use std::collections::HashMap;

use quick_xml::events::{BytesStart, Event};

use super::matrix::{append_transposed, double};
use super::problem::{BlockValues, RawBsr, block_area};
use super::text::{Text, quoted, real, whole, words};
use super::{PURPOSE, Problem, ensure, fault};
use crate::{Result, memory};

const LISTS: [&str; 5] = ["NonzerosPerRow", "RowStart", "ColumnIndex", "Indirection", "DataTensor"];

/// An element that holds numbers.
struct List<'a> {
    tag: BytesStart<'a>,
    line: usize,
    /// Comments may cut the text into several pieces.
    pieces: Vec<&'a [u8]>,
}

/// The lists of one `BlockSparseMatrix`, by their names.
type Lists<'a> = HashMap<&'static str, List<'a>>;

pub(super) fn read(bytes: &[u8]) -> Result<Problem> {
    // Only a comment can hold anything but ASCII, so its encoding does not matter.
    memory::require(str::from_utf8(bytes).map_or(4 * bytes.len(), |_| 0), "the decoded file")?;
    let content = String::from_utf8_lossy(bytes);
    let (text, mut reader) = (Text(content.as_bytes()), quick_xml::Reader::from_str(&content));
    reader.config_mut().expand_empty_elements = true;
    let from = |position: u64| text.0.get(position as usize..).unwrap_or_default();
    let (mut matrices, mut tolerance): ([Option<Lists>; 3], _) = Default::default();
    let (mut open_matrix, mut open_list) = (None::<usize>, None);
    loop {
        let here = from(reader.buffer_position());
        let event = reader
            .read_event()
            .map_err(|error| text.fault(from(reader.error_position()), error.to_string()))?;
        let (lists, at_tag) =
            (open_matrix.and_then(|which| matrices[which].as_mut()), |reason| text.fault(here, reason));
        match event {
            Event::Start(tag) => match tag.local_name().as_ref() {
                "LinearProblem" => tolerance = number(&tag, "tolerance").map_err(at_tag)?,
                "BlockSparseMatrix" => {
                    let id = attribute(&tag, "id").map_err(at_tag)?.unwrap_or_default();
                    let which = ["A", "B", "X"].iter().position(|name| name.eq_ignore_ascii_case(&id));
                    open_matrix = which.filter(|&which| matrices[which].replace(Lists::new()).is_none());
                    ensure!(
                        open_matrix.is_some(),
                        text.line(here),
                        "the id must be A, B or X, and each come once"
                    );
                }
                name => {
                    open_list = LISTS.into_iter().find(|&list| list == name);
                    if let (Some(lists), Some(name)) = (lists, open_list) {
                        let list = List { tag, line: text.line(here), pieces: Vec::new() };
                        ensure!(lists.insert(name, list).is_none(), text.line(here), "<{name}> comes twice");
                    }
                }
            },
            Event::End(tag) => match tag.local_name().as_ref() {
                "LinearProblem" => break,
                "BlockSparseMatrix" => open_matrix = None,
                _ => open_list = None,
            },
            Event::Eof => return Err(fault(text.last_line(), "the file ends before </LinearProblem>")),
            event => {
                let Some(list) = lists.zip(open_list).and_then(|(lists, name)| lists.get_mut(name)) else {
                    continue;
                };
                let raw = &here[..here.len() - from(reader.buffer_position()).len()];
                match event {
                    Event::Text(_) => list.pieces.push(raw),
                    Event::CData(_) => list.pieces.push(&raw["<![CDATA[".len()..raw.len() - "]]>".len()]),
                    Event::GeneralRef(name)
                        if matches!(name.resolve_char_ref(), Ok(Some(' ' | '\t' | '\r' | '\n'))) => {}
                    Event::GeneralRef(_) => return Err(at_tag(format!("{} is not a number", quoted(raw)))),
                    _ => {}
                }
            }
        }
    }
    let [a, b, x] = matrices;
    let part = |lists: Option<Lists>, name| lists.map(|lists| blocks(text, &lists, name)).transpose();
    Problem::from_blocks([part(a, "A")?, part(b, "B")?, part(x, "X")?], 0, tolerance)
}

fn attribute(tag: &BytesStart, name: &str) -> Result<Option<String>, String> {
    let found = tag.try_get_attribute(name).map_err(|error| error.to_string())?;
    Ok(found.map(|attribute| attribute.value.trim().to_owned()))
}

fn number(tag: &BytesStart, name: &str) -> Result<Option<f64>, String> {
    attribute(tag, name)?
        .map(|value| real(value.as_bytes()).map_err(|reason| format!("{name}: {reason}")))
        .transpose()
}

impl List<'_> {
    fn words(&self) -> impl Iterator<Item = &[u8]> {
        self.pieces.iter().flat_map(|piece| words(piece))
    }

    /// The whole numbers, of which there must be `extra` more than the attribute `count` says, if it is there.
    fn indices(&self, text: Text, count: &str, extra: usize) -> Result<Vec<usize>> {
        let indices = memory::try_collect(self.words().map(|word| text.whole(word)), PURPOSE)?;
        if let Some(stated) = number(&self.tag, count).map_err(|reason| fault(self.line, reason))? {
            let found = indices.len();
            let agrees = found as f64 == stated || found as f64 == stated + extra as f64;
            ensure!(agrees, self.line, "{count} is {stated}, but the element holds {found} numbers");
        }
        Ok(indices)
    }
}

fn blocks(text: Text, lists: &Lists, name: &str) -> Result<RawBsr> {
    let missing = |element| fault(None, format!("{name} has no {element}"));
    let starts = match (lists.get("NonzerosPerRow"), lists.get("RowStart")) {
        (Some(lengths), _) => {
            let mut starts = lengths.indices(text, "rows", 0)?;
            memory::grow(&mut starts, 1, PURPOSE)?;
            starts.insert(0, 0);
            (1..starts.len()).for_each(|row| starts[row] = starts[row].saturating_add(starts[row - 1]));
            starts
        }
        (None, Some(starts)) => starts.indices(text, "rows", 1)?,
        (None, None) => return Err(missing("<NonzerosPerRow> and no <RowStart>")),
    };
    let indices =
        lists.get("ColumnIndex").ok_or_else(|| missing("<ColumnIndex>"))?.indices(text, "nonzeros", 0)?;
    // X's values are an earlier solution at most.
    let Some(tensor) = lists.get("DataTensor").filter(|_| name != "X") else {
        return Ok(RawBsr { starts, indices, values: None });
    };
    let indirection = lists.get("Indirection").map(|list| list.indices(text, "nonzeros", 0)).transpose()?;
    Ok(RawBsr { starts, indices, values: values(text, tensor, indirection)? })
}

fn values(text: Text, tensor: &List, indirection: Option<Vec<usize>>) -> Result<Option<BlockValues>> {
    let (line, at_tag) = (tensor.line, |reason| fault(tensor.line, reason));
    let kind =
        attribute(&tensor.tag, "type").map_err(at_tag)?.map_or("complex".into(), |kind| kind.to_lowercase());
    let (real, complex) = (kind.starts_with("real"), kind.starts_with("complex"));
    ensure!(real || complex, line, "the type is {}; it must be real or complex", quoted(kind.as_bytes()));
    let dimensions = attribute(&tensor.tag, "dimensions").map_err(at_tag)?.unwrap_or_default();
    let Ok(&[count, columns, rows]) =
        words(dimensions.as_bytes()).map(whole).collect::<Result<Vec<_>, _>>().as_deref()
    else {
        return Err(fault(line, "dimensions must be three whole numbers: blocks, columns and rows"));
    };
    let scale = number(&tensor.tag, "scale").map_err(at_tag)?.unwrap_or(1.0);
    let stored = memory::try_collect(tensor.words().map(|word| Ok(scale * text.real(word)?)), PURPOSE)?;
    if count == 0 && stored.is_empty() {
        return Ok(None);
    }
    let scalar = double(complex);
    let size = block_area((rows, columns), Some(line))? * scalar.parts();
    let (needed, found) = (count.saturating_mul(size), stored.len());
    ensure!(
        found == needed,
        line,
        "{count} {kind} blocks of {rows}×{columns} need {needed} numbers, not {found}"
    );
    let order = indirection.map_or_else(|| memory::collect(0..count, PURPOSE), Ok)?;
    let mut numbers = memory::reserved(order.len().saturating_mul(size), PURPOSE)?;
    for block in order {
        ensure!(block < count, line, "<Indirection> names block {block}, but only {count} are stored");
        append_transposed(&mut numbers, &stored[block * size..][..size], rows, scalar.parts());
    }
    Ok(Some(BlockValues { shape: (rows, columns), scalar, numbers }))
}
