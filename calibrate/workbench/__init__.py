"""The workbench, `calibrate serve`: a local web page over the same studies and results as the command.

It has no analysis of its own. A "what-if" is the set of values that the user has typed into the page's controls. To
"pin" it is to write it into the study's text as a scenario. A "proposal" is a set of factors typed beside the optimum.

The server:
- `server` starts it, `guards` refuses other sites, and `routes` has its addresses.
- `desk` carries out the page's requests. `lanes` and `worker` run the long ones in other processes.

The open studies:
- `documents` holds each open study, and `draft` is its content at one moment.
- `disk` and `saving` read and write the user's files, and `uploads` takes files from the page.
- `unsaved` keeps work that is in no file yet, and `cards` describes it.

Changes to a study:
- `controls` and `sheets` make the controls, and `what_if` turns what is typed into a scenario.
- `pinning`, `pins` and `proposals` write scenarios, and `statements` edits the study's text.
- `fitting` fits a file of data. `replacing` makes a variable of it, with the help of `study_variables`.
- `mistakes` finds the line or the control that an error is about.

The views and downloads:
- `solutions` runs the analysis. `answer`, `details` and `extra_runs` show it, through `markup`.
- `downloads` offers the study, and `result_files` its reports.

A job is a function of (draft, view, progress) that returns the reply to the page. This package is private.
"""
