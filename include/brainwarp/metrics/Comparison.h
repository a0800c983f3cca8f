#ifndef brainwarp_Comparison_h
#define brainwarp_Comparison_h

#include "brainwarp/core/SeparableOperator.h"
#include "brainwarp/metrics/Similarity.h"
#include "brainwarp/transforms/Model.h"

namespace itk::brainwarp
{
/** Two images and a similarity, as a function of the moving transform. It holds one level's buffers. */
class Comparison
{
public:
  /** `points`, if given, are physical points of the virtual grid; each selects its nearest voxel. */
  Comparison(const Grid & virtualGrid,
             const MaskedImage & fixed,
             const Model & fixedTransform,
             const std::vector<Vector3> * points,
             MaskedImage moving,
             std::unique_ptr<Similarity> similarity);

  const Grid & GetGrid() const { return m_Samples.grid; }
  const Domain & GetDomain() const { return m_Samples.domain; }

  const Samples & GetSamples() const { return m_Samples; }
  const ScalarVolume & GetFixedWeight() const { return m_FixedWeight; }
  const MaskedImage & GetMoving() const { return m_Moving; }
  Similarity & GetSimilarity() const { return *m_Similarity; }

  /** The samples that counted in the last evaluation. */
  double GetValidSamples() const { return m_Samples.totalWeight; }

  /** The cost. Its derivative by the transform's parameters is added to the optional `gradient`. */
  double Evaluate(const Model & transform, double * gradient);

  /** The cost of `outer` (may be null) after a field in units of its own cells, whose axes are the virtual grid's.
   * The optional `force` gets the derivative by the field; it is written wherever that can be non-zero. */
  double Evaluate(const Model * outer, const Field & field, Field * force);

private:
  double EvaluateLinear(const Model & transform, const AffineMap & affine, double * gradient);

  /** For a displacement on the virtual grid, which `scale` takes to physical units. */
  double EvaluateDisplaced(const Model * outer, const Field & displacement, const Matrix3 & scale, Field * force);

  double Compare(const Placement & placement, Field * force);

  Field & Allocated(Field & field) const;

  Samples m_Samples;
  ScalarVolume m_FixedWeight;
  MaskedImage m_Moving;
  std::unique_ptr<Similarity> m_Similarity;

  Field m_Displacement;
  Field m_Force;
  Field m_OuterDisplacement;
  ModelWatch m_Watch;
  std::unique_ptr<Renderer> m_Renderer;
  Grid m_FieldGrid;
  std::optional<SeparableOperator> m_Expand;
  std::optional<SeparableOperator> m_Contract;
};
} // namespace itk::brainwarp

#endif
