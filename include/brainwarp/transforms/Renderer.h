#ifndef brainwarp_Renderer_h
#define brainwarp_Renderer_h

#include "brainwarp/core/Domain.h"

namespace itk::brainwarp
{
/** A transform as one grid sees it: the seam between transforms, metrics and regularizers. */
class Renderer
{
public:
  virtual ~Renderer() = default;

  /** The displacement in physical units, at least on the domain. */
  virtual void Render(const double * parameters, const Domain & domain, Field & displacement) = 0;

  /** Turns a derivative by that displacement, which is zero outside the domain, into one by the parameters,
   * and adds it to `gradient`. It may overwrite the force. */
  virtual void PullBack(Field & force, const Domain & domain, double * gradient) = 0;
};
} // namespace itk::brainwarp

#endif
