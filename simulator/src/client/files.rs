//! Byte files in the client's general tablespaces.

use std::collections::BTreeMap;
use std::rc::Rc;

use ringspace_storage::Engine;

use super::Turn;
use crate::scene::Outcome;

pub(super) type Files = BTreeMap<String, Rc<Vec<u8>>>;

const MAX_OFFSET: usize = 60_000;

pub(super) async fn read_files(engine: &Engine, tablespace: &str) -> Outcome<Files> {
    let mut files = Files::new();
    for file in engine.list_files(tablespace, None, 100).await? {
        // One more, which must not be there.
        let mut bytes = vec![0xff; file.size_bytes as usize + 1];
        let len = engine.read_file(file.handle, 0, &mut bytes).await?;
        bytes.truncate(len);
        files.insert(file.name, Rc::new(bytes));
    }
    Ok(files)
}

impl Turn<'_> {
    pub(super) async fn change_file(&mut self) -> Outcome {
        let Some((tablespace, space)) = self.random.choice(&mut self.model.tablespaces) else {
            return Ok(());
        };
        let (name, offset) = (format!("file{}", self.random.u8(0..2)), self.random.usize(..MAX_OFFSET));
        let (engine, file) = (&self.scene.engine, (tablespace.as_str(), name.as_str()));
        tracing::info!("{}: changes {file:?} at {offset}", self.owner);
        match (space.files.get_mut(&name), self.random.u8(0..4)) {
            (Some(_), 0) => {
                space.files.remove(&name);
                engine.remove_file(file).await?;
            }
            (Some(contents), 1) => {
                Rc::make_mut(contents).resize(offset, 0);
                engine.truncate_file(file, offset as u64).await?;
            }
            _ => {
                let mut bytes = vec![0; self.random.usize(1..MAX_OFFSET)];
                self.random.fill(&mut bytes);
                let contents = Rc::make_mut(space.files.entry(name.clone()).or_default());
                contents.resize(contents.len().max(offset + bytes.len()), 0);
                contents[offset..offset + bytes.len()].copy_from_slice(&bytes);
                engine.write_file(file, offset as u64, &bytes).await?;
                self.scene.events.note("file written", 1);
            }
        }
        Ok(())
    }
}
