/* What the Master learns from a gateway, for `status`, the metrics and `coldstore s3 bucket`. */
#pragma once

#include "gateway/protocol/exchange.h"

struct gateway_hooks reporting_hooks(struct s3_service *service);
