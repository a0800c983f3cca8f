#include "brainwarp/transforms/Placing.h"

namespace itk::brainwarp
{
Placement Place(const Model & transform, const Grid & grid, const Domain & domain, Field & displacement)
{
  if (const auto affine = transform.AsAffine())
  {
    return { *affine * grid.toPhysical };
  }
  const auto [inner, outer] = transform.Split();
  const auto after = outer ? outer->AsAffine() : AffineMap();
  const Model & rendered = after ? *inner : transform;
  displacement = Field(grid);
  rendered.MakeRenderer(grid)->Render(rendered.GetParameters(), domain, displacement);
  const AffineMap last = after.value_or(AffineMap());
  return { last * grid.toPhysical, last.matrix, &displacement };
}
} // namespace itk::brainwarp
