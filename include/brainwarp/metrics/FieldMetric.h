#ifndef brainwarp_FieldMetric_h
#define brainwarp_FieldMetric_h

#include "brainwarp/metrics/Comparison.h"
#include "brainwarp/regularizers/Energy.h"

namespace itk::brainwarp
{
/** How an optimizer reaches a metric's force field, without the conversion to ITK's parameter arrays. */
class FieldMetric
{
public:
  /** Throws unless the metric was initialized. */
  virtual Comparison & GetComparison() const = 0;
  virtual Penalties & GetPenalties() const = 0;
  virtual Model::Pointer GetMovingModel() const = 0;

  /** For a search that tries poses without overlap on purpose, and reads the number of valid points itself. */
  void ExpectPosesWithoutOverlap() { m_WarnsWithoutOverlap = false; }

protected:
  FieldMetric() = default;
  ~FieldMetric() = default;

  bool m_WarnsWithoutOverlap = true;
};
} // namespace itk::brainwarp

#endif
