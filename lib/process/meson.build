# Each step has a folder NAME, whose NAME.hpp declares make_NAME. See CONTRIBUTING.md.
steps = [
  'select',
  'sample',
  'aggregate',
  'biflow',
  'dedup',
  'correlate',
  'enrich',
  'modify',
  'anonymize',
]

lib_sources += files('steps.cpp')
subdir('common')
subdir('distribute')
subdir('restate')

step_includes = []
step_entries = []
foreach step : steps
  subdir(step)
  step_includes += f'#include "process/@step@/@step@.hpp"'
  step_entries += f'{"@step@", make_@step@},'
endforeach
configure_file(
  input: 'registrations.hpp.in',
  output: 'registrations.hpp',
  configuration: {'INCLUDES': '\n'.join(step_includes), 'ENTRIES': '\n    '.join(step_entries)},
)
