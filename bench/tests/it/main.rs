mod files;
mod servers;
