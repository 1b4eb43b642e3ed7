# Built as a user would, with <coldstore.h>, so that it is checked like the rest.
executable('store', 'store.c', include_directories: '../clientlib', dependencies: coldstore)
