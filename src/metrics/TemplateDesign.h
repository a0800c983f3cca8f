#ifndef brainwarp_TemplateDesign_h
#define brainwarp_TemplateDesign_h

#include "brainwarp/metrics/TemplateDifference.h"
#include "metrics/SeparableGram.h"

namespace itk::brainwarp
{
/** A design matrix: the intensity model's derivatives by its parameters, and then the residuals. With them as its last
 * column, one Gram matrix holds A^T A, A^T b and b^T b. */
struct TemplateDifference::Design
{
  std::vector<Columns> sets; ///< One for each template, then any for the exponent, and then the residuals.
  int residualColumn;
};
} // namespace itk::brainwarp

#endif
