preload_sources += files('past_agent.c')
