# A classification table as a bandit: see docs/how-to/benchmarks.md.
kind: classification
name: classification # the label in tables and figures
table: null # a table with a row for each example
label: null # the column of classes, by name or by position from 1; null is the last
categories: null # the columns whose numbers are codes, as in [zone,3]; columns of text always are

read: # null is detected from the file; columns lists the features
  table: {columns: null, header: null, skip: 0, separator: null, decimal: null, encoding: null, comments: null, sheet: null,
          member: null, variable: null}
