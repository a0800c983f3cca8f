#ifndef brainwarp_Model_h
#define brainwarp_Model_h

#include "brainwarp/transforms/Basis.h"
#include <itkTransform.h>
#include <optional>

namespace itk::brainwarp
{
/** What the engine needs to know of an ITK transform, BrainWarp's or stock, whatever its dimension. */
class Model : public std::enable_shared_from_this<Model>
{
public:
  using Pointer = std::shared_ptr<const Model>;

  /** A transform as `outer` after `inner`, where `inner` has all the parameters and `outer` may be null. */
  struct Parts
  {
    Pointer inner;
    Pointer outer;
  };

  /** For 2-D and 3-D. The model shares the transform, and sees its changes. Throws for null. */
  template <unsigned int VDimension>
  static Pointer Of(const Transform<double, VDimension, VDimension> * transform);

  virtual ~Model() = default;

  virtual const TransformBaseTemplate<double> & GetTransform() const = 0;

  /** Where the transform takes a physical point. */
  virtual Vector3 Map(const Vector3 & point) const = 0;

  /** Adds force . (the derivative of Map by each parameter) to `gradient`, by the dense Jacobian. */
  virtual void PullBack(const Vector3 & point, const Vector3 & force, double * gradient) const = 0;

  /** Empty unless the transform is linear. */
  virtual std::optional<AffineMap> AsAffine() const = 0;

  /** Null unless the displacement is known to be linear in the parameters. */
  virtual std::shared_ptr<const Basis> GetBasis() const = 0;

  /** The grid of a displacement field transform; empty for any other. */
  virtual std::optional<Grid> GetFieldGrid() const = 0;

  /** Finds the transform that is being optimized within ITK's composites. Unless that is the one which acts first,
   * and no other, `inner` is the whole. */
  virtual Parts Split() const = 0;

  const double * GetParameters() const { return this->GetTransform().GetParameters().data_block(); }

  /** The fastest renderer that the transform allows. */
  std::unique_ptr<Renderer> MakeRenderer(const Grid & grid) const;
};

/** Tells when what was prepared for a transform no longer fits it. */
class ModelWatch
{
public:
  /** Whether the transform or its structure differs from those of the last call. */
  bool HasChanged(const Model::Pointer & model);

private:
  Model::Pointer m_Model;
  std::vector<double> m_Structure;
};
} // namespace itk::brainwarp

#endif
