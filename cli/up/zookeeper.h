/* A cluster's private ZooKeeper, whose files are in the working directory. */
#pragma once

#include "cli/up/daemon.h"

/* Returns the path of java, for the caller to free, if ZooKeeper's jars are installed too. */
char *zookeeper_find_java(struct cs_error *error);
/* The text of etc/zoo.cfg, for the caller to free. */
char *zookeeper_configuration(const struct daemon *daemon);
pid_t zookeeper_spawn(const char *java, const char *pid_file, const char *log, struct cs_error *error);
bool zookeeper_serves(const struct daemon *daemon);
/* False if it has never run, or its data has been removed. */
bool zookeeper_has_data(void);
