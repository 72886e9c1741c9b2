"""The journal's tables. docs/formats.md describes them."""

from bpcfast.lots.files.database import Format

_TABLES = """
CREATE TABLE models (
    number INTEGER PRIMARY KEY, name TEXT NOT NULL, fingerprint TEXT NOT NULL,
    metadata TEXT NOT NULL, UNIQUE (name, fingerprint));
CREATE TABLE labels (
    number INTEGER PRIMARY KEY, model INTEGER NOT NULL REFERENCES models, verdict TEXT NOT NULL,
    duplicates INTEGER NOT NULL, answer TEXT NOT NULL);
CREATE INDEX rejects ON labels (number) WHERE verdict != 'genuine';
CREATE INDEX repeats ON labels (number) WHERE duplicates > 0;
CREATE TABLE totals (
    model INTEGER REFERENCES models, verdict TEXT, labels INTEGER NOT NULL,
    PRIMARY KEY (model, verdict)) WITHOUT ROWID;
CREATE TRIGGER total AFTER INSERT ON labels BEGIN
    INSERT INTO totals VALUES (new.model, new.verdict, 1)
    ON CONFLICT (model, verdict) DO UPDATE SET labels = labels + 1; END;
CREATE TABLE requests (
    key TEXT PRIMARY KEY, question TEXT NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL
    ) WITHOUT ROWID;
CREATE TABLE sightings (
    scope TEXT, serial TEXT, product TEXT, labels INTEGER NOT NULL,
    PRIMARY KEY (scope, serial, product)) WITHOUT ROWID;
CREATE TABLE fields (name TEXT PRIMARY KEY);
CREATE TABLE files (path BLOB PRIMARY KEY, version TEXT NOT NULL) WITHOUT ROWID
"""
FORMAT = Format("a journal", "bpcfast serve --journal", b"bpcJ", 1, _TABLES)
