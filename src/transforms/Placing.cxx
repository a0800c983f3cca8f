#include "brainwarp/transforms/Placing.h"

namespace itk::brainwarp
{
Placement Place(const Model & transform, const Grid & grid, const Domain & domain, Field & displacement)
{
  if (const auto affine = transform.AsAffine())
  {
    return { *affine * grid.toPhysical };
  }

  // An affine map that acts last stays out of the field, so that the part before it can use its own fast renderer.
  const auto [inner, outer] = transform.Split();
  const std::optional<AffineMap> outerAffine = outer ? outer->AsAffine() : AffineMap();
  const Model & rendered = outerAffine ? *inner : transform;
  const AffineMap afterField = outerAffine.value_or(AffineMap());

  displacement = Field(grid);
  rendered.MakeRenderer(grid)->Render(rendered.GetParameters(), domain, displacement);
  return { afterField * grid.toPhysical, afterField.matrix, &displacement };
}
} // namespace itk::brainwarp
